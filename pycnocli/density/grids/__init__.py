"""The grid that a density is computed on, in any CRS."""
