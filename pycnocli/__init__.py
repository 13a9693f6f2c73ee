"""Contiguous cartograms and smooth, mass-preserving densities from polygons with counts."""

__version__ = "0.1.0"
