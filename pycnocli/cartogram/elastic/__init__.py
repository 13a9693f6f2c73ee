"""Relaxing a cartogram towards the least distortion that has the right areas."""
