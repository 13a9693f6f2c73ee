"""Surfaces on a raster grid that sum to the count of each unit."""
