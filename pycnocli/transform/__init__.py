"""A cartogram saved as a map projection: its steps, its inverse, warping by it, and its file."""
