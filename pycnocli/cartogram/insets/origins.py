"""Where on the true map each vertex of a cartogram came from, so that one can be moved into the other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex, as_xy
from pycnocli.cartogram.insets.groups import SolvedGroup
from pycnocli.kernels import Floats


def with_origins(solved: SolvedGroup, keep_stages: bool) -> SolvedGroup:
    """The group must have kept its stages. Between two of them, vertices are only added along edges."""
    stages = [stage for stage in solved.stages if not stage.is_draft]
    borders = stages[0].before if stages else solved.borders
    origins = borders.xy
    for stage in stages:
        if len(stage.before.xy) != len(borders.xy):
            origins = at_places(places(stage.before), places(borders), origins)
        borders = stage.state.borders
    return replace(solved, origins=origins, stages=solved.stages if keep_stages else [])


def places(borders: Borders) -> Floats:
    """A rising number for each vertex: twice its arc's, plus the share of that arc that lies before it."""
    walked = np.cumsum(borders.lengths) - borders.lengths
    first, last = walked[borders.arc_start[:-1]], walked[borders.arc_start[1:] - 1]
    shares = (walked - first[borders.arc]) / np.where(last > first, last - first, 1)[borders.arc]
    shares[borders.arc_start[1:] - 1] = 1
    return np.clip(shares, 0, 1) + 2 * borders.arc


def at_places(wanted: Floats, known: Floats, xy: Floats) -> Floats:
    """Points along the arcs, given the points at some places."""
    return as_xy(np.interp(wanted, known, as_complex(xy)))
