"""Which chord errors are worth straightening, and the straightenings that do it without moving a vertex.

A chord error is the ground between the curve that a step makes of an edge and the straight chord that
the cartogram draws. Its size is the share of all points that lie there, and so land in the wrong unit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from pycnocli.borders.rtree import RTree
from pycnocli.borders.steps import Step
from pycnocli.cartogram.state import Stage
from pycnocli.kernels import Floats, Ints, in_parallel
from pycnocli.transform.curves import Curves
from pycnocli.transform.straightening import QUANTUM, Straightening

# The smallest errors are let be, up to the first total size; or up to the second, as far as that spares
# straightening more than MANY.
SLIPPING, MANY = (1e-4, 3.5e-4), 100_000
# A polyline of n spans misses 1/n² of a parabola, so an error gets more spans the larger it is.
SPANS = (32, 16, 8, 4)
WIDE_MARGIN = 4.0  # a narrow band crowds points against the border, where later steps lose more of them
RETRIES = 7  # the last has a margin of 1/32, where a band is hardly wider than its error
RETRY_SPANS = 24  # what is left after a first try is no parabola, and needs many
WORTH_RETRYING = 3  # times the size that is let be; smaller errors are many, and would swell the file
SHORTEST = 100  # quanta in an edge that can be straightened
TRIFLE = 2e-6  # the total size of those that are left in one stage, which is not worth another try
LEAST_GROWTH = 0.05  # of the area in one step, for this estimate
SHRINKINGS = (0.7, 0.5, 0.0)  # of a curve whose band holds a vertex, where the margin is below 1


def straightened_steps(stages: Sequence[Stage]) -> list[Step | Straightening]:
    """The steps of a cartogram, each followed by the straightenings that keep points in their units."""
    stages = [stage for stage in stages if not stage.is_draft]
    if not stages:
        return []
    quantum = QUANTUM * stages[0].state.domain.extent
    curves = in_parallel(lambda stage: Curves(stage, SHORTEST * quantum), stages)
    densities = _densities(curves, stages[0].state.targets)
    every = in_parallel(lambda pair: _ChordErrors(*pair), list(zip(curves, densities, strict=True)))
    sizes = np.sort(np.concatenate([errors.sizes for errors in every]))
    left_open = np.clip(len(sizes) - MANY, *np.searchsorted(np.cumsum(sizes), SLIPPING))
    least = sizes[left_open] if left_open < len(sizes) else np.inf
    return list(chain(*in_parallel(lambda errors: errors.straightened(least, quantum), every)))


def _rounds() -> Iterator[tuple[float, int, float]]:
    """For each round: the errors that it takes, in multiples of the size let be; its spans; its margin.

    First every error is tried in a wide band, the largest first, with twice the spans for four times
    the size. Those whose band met another or held a vertex are then retried with half the margin each
    time, and with other knots, since a curve that has been straightened is already right at its own.
    """
    for spans in SPANS:
        yield (spans / SPANS[-1]) ** 2, spans, WIDE_MARGIN
    for retry in range(RETRIES):
        yield WORTH_RETRYING, RETRY_SPANS + 2 * retry, WIDE_MARGIN / 2 ** (retry + 1)


def _densities(curves: Sequence[Curves], targets: Floats) -> Iterator[Floats]:
    """After each stage, the share of all points per area on the left and on the right of each edge.

    Points may be spread evenly over the map, like a graticule, or as the counts are, like towns.
    """
    borders = curves[0].before
    shares = np.maximum(borders.areas / borders.areas.sum(), targets / targets.sum())
    density, growth = np.append(shares / borders.areas, 0), np.ones(len(borders.xy))
    for each in curves:
        # New vertices lie on the old edges, so the way along the arcs tells the edge that each part is of.
        old, new = (np.cumsum(b.lengths + ~b.is_edge) for b in (borders, each.before))
        parent = np.searchsorted(old, new - each.before.lengths / 2).clip(max=len(old) - 1)
        borders, growth = each.after, growth[parent]
        growth[each.edges] *= np.maximum(each.growth, LEAST_GROWTH)
        # An error can be wider than a sliver, and then takes the crowded middle too.
        sides = borders.sides[borders.arc[each.edges]]
        mean = np.append(shares / borders.areas, 0)
        yield np.maximum(density[sides] / growth[each.edges, None], mean[sides])


class _ChordErrors:
    """The chord errors of one stage, as the straightenings so far have left them."""

    def __init__(self, curves: Curves, density: Floats) -> None:
        self.curves, self.density = curves, density
        self.sizes = self._sizes(np.arange(len(density)))

    def straightened(self, least: float, quantum: float) -> list[Step | Straightening]:
        """The step, and straightenings for the errors that are larger than `least`."""
        large, curves = np.flatnonzero(self.sizes > least), self.curves
        curves.keep(large)
        self.density, self.sizes = self.density[large], self.sizes[large]
        vertices = RTree.of(np.tile(curves.after.xy, 2))
        for times, spans, margin in _rounds():
            chosen = np.flatnonzero(self.sizes > times * least)
            if not self.sizes[chosen].sum() > (0 if margin == WIDE_MARGIN else TRIFLE):
                continue
            heights = (curves.fitted if margin == WIDE_MARGIN else curves.traced)(chosen, spans)
            if step := self._straightening(chosen, heights, margin, vertices, quantum):
                moved = curves.follow(step)
                self.sizes[moved] = self._sizes(moved)
        # A copy has the fields alone, which frees the search trees and tables that each step has cached.
        curves.steps = [replace(step) for step in curves.steps]  # type: ignore[type-var]
        return curves.steps

    def _sizes(self, chosen: Ints) -> Floats:
        """The share of all points in each error. A curve to the left of its chord robs the right."""
        areas, (left, right) = self.curves.areas(chosen), self.density.take(chosen, axis=0).T
        return np.mean([np.abs(each) * np.where(each > 0, right, left) for each in areas.T], axis=0)

    def _straightening(
        self, chosen: Ints, heights: Floats, margin: float, vertices: RTree, quantum: float
    ) -> Straightening | None:
        def rounded(values: Floats) -> Floats:
            return quantum * np.rint(values / quantum)

        chords, heights = rounded(self.curves.chords(chosen)), rounded(heights)
        suspects, sizes = np.arange(len(chosen)), self.sizes[chosen]
        for shrinking in SHRINKINGS if margin < 1 else (0.0,):
            if len(suspects):
                bands = Straightening(chords[suspects], heights[suspects], margin)
                suspects = suspects[bands.holding(self.curves.after.xy, vertices)]
                heights[suspects] = rounded(shrinking * heights[suspects])
        # Of two bands that meet, the smaller waits for a later round.
        kept = np.count_nonzero(heights, axis=1) > 0
        one, other = Straightening(chords, heights, margin).meeting()
        kept[one[kept[other] & (sizes[one] <= sizes[other])]] = False
        return Straightening(chords[kept], heights[kept], margin) if kept.any() else None
