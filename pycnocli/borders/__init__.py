"""Borders as welded arcs: their crossings, moves, simplification and coverage of cells."""
