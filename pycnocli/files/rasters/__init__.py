"""Rasters: the grids and weights that users give, and the GeoTIFF of a density."""
