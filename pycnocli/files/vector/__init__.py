"""Maps: finding a layer in any format, its features as they were read, and writing them again."""
