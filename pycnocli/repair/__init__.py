"""From polygons as they were drawn to a clean tiling."""
