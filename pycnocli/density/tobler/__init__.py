"""Tobler's smoothest surface, by a barrier method with multigrid."""
