"""Maps arranged for a page: the main land large, and each remote group in a frame beneath it."""
