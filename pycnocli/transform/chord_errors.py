"""Which chord errors are worth straightening, and the straightenings that do it without moving a vertex.

A chord error is the ground between the curve that a step makes of an edge and the straight chord that
the cartogram draws. Its size is the share of all points that lie there, and so land in the wrong unit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from pycnocli.borders.arcs import cross
from pycnocli.borders.rtree import RTree
from pycnocli.borders.steps import Step, determinant
from pycnocli.cartogram.state import Stage
from pycnocli.kernels import Floats, Ints, in_parallel
from pycnocli.transform.straightening import QUANTUM, Straightening

# The smallest errors are let be, up to the first total size; or up to the second, as far as that spares
# straightening more than MANY.
SLIPPING, MANY = (1e-4, 3.5e-4), 100_000
# A polyline of n spans misses 1/n² of a parabola, so an error gets more spans the larger it is.
SPANS = (32, 16, 8, 4)
WIDE_MARGIN = 4.0  # a narrow band crowds points against the border, where later steps lose more of them
RETRIES = 6  # the last has a margin of 1/16, where a band is hardly wider than its error
RETRY_SPANS = 24  # what is left after a first try is no parabola, and needs many
WORTH_RETRYING = 3  # times the size that is let be; smaller errors are many, and would swell the file
SOUNDINGS = (0.283, 0.691)  # fractions of an edge at which an error is measured, on no round's knots
AIMS = 5  # tries at finding the point of an edge that lands on a knot
NEAR_KNOT = 0.5  # of a span: a sample of the curve that is close enough
TRIM = 1e-3  # of an edge, left out at each end so that the bands of a border do not touch
SHORTEST = 100  # quanta in an edge that can be straightened
LEAST_GROWTH = 0.05  # of the area in one step, for this estimate
SHRINKINGS = (0.7, 0.5, 0.0)  # of a curve whose band holds a vertex, where the margin is below 1


def straightened_steps(stages: Sequence[Stage]) -> list[Step | Straightening]:
    """The steps of a cartogram, each followed by the straightenings that keep points in their units."""
    stages = [stage for stage in stages if not stage.is_draft]
    if not stages:
        return []
    every = in_parallel(lambda pair: _ChordErrors(*pair), list(zip(stages, _densities(stages), strict=True)))
    sizes = np.sort(np.concatenate([errors.sizes() for errors in every]))
    left_open = np.clip(len(sizes) - MANY, *np.searchsorted(np.cumsum(sizes), SLIPPING))
    least = sizes[left_open] if left_open < len(sizes) else np.inf
    return list(chain(*in_parallel(lambda errors: errors.straightened(least), every)))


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


def _densities(stages: Sequence[Stage]) -> Iterator[Floats]:
    """After each stage, the share of all points per area on the left and on the right of each vertex.

    Points may be spread evenly over the map, like a graticule, or as the counts are, like towns.
    """
    borders, targets = stages[0].before, stages[0].state.targets
    shares = np.maximum(borders.areas / borders.areas.sum(), targets / targets.sum())
    density, growth = np.append(shares / borders.areas, 0), np.ones(len(borders.xy))
    for stage in stages:
        # New vertices lie on the old edges, so the way along the arcs tells where they belong.
        old, new = (np.cumsum(each.lengths) - each.lengths + each.arc for each in (borders, stage.before))
        local = determinant(stage.step.linearised(stage.before.xy)[1])
        borders, growth = stage.state.borders, np.interp(new, old, growth) * np.maximum(local, LEAST_GROWTH)
        # An error can be wider than a sliver, and then takes the crowded middle too.
        sides = borders.sides[borders.arc]
        yield np.maximum(density[sides] / growth[:, None], np.append(shares / borders.areas, 0)[sides])


class _ChordErrors:
    """The chord errors of one stage, as the straightenings so far have left them."""

    def __init__(self, stage: Stage, density: Floats) -> None:
        self.before, self.after = stage.before, stage.state.borders
        self.quantum = QUANTUM * stage.state.domain.extent
        self.steps: list[Step | Straightening] = [stage.step]
        self.edges = np.flatnonzero(self.after.lengths > SHORTEST * self.quantum)
        self.density = (density[self.edges] + density[self.edges + 1]) / 2
        fractions = np.tile(SOUNDINGS, len(self.edges))
        images = self._images(np.repeat(self.edges, len(SOUNDINGS)), fractions)
        self.soundings = images.reshape(-1, len(SOUNDINGS), 2)

    def sizes(self) -> Floats:
        """The share of all points in each error. A curve to the left of its chord robs the right."""
        edges = np.repeat(self.edges, len(SOUNDINGS))
        areas = cross(*self._offsets(edges, self.soundings.reshape(-1, 2))).reshape(-1, len(SOUNDINGS))
        return (np.abs(areas) * np.where(areas > 0, self.density[:, 1:], self.density[:, :1])).mean(axis=1)

    def straightened(self, least: float) -> list[Step | Straightening]:
        """The step, and straightenings for the errors that are larger than `least`."""
        large = self.sizes() > least
        self.edges, self.density, self.soundings = (
            self.edges[large],
            self.density[large],
            self.soundings[large],
        )
        sizes, vertices = self.sizes(), RTree.of(np.tile(self.after.xy, 2))
        for times, spans, margin in _rounds():
            chosen = sizes > times * least
            if not chosen.any():
                continue
            if step := self._straightening(self.edges[chosen], sizes[chosen], spans, margin, vertices):
                self.steps.append(step)
                self.soundings = step.forward(self.soundings.reshape(-1, 2)).reshape(self.soundings.shape)
                sizes = self.sizes()
        # A copy has the fields alone, which frees the search trees and tables that each step has cached.
        self.steps = [replace(step) for step in self.steps]  # type: ignore[type-var]
        return self.steps

    def _straightening(
        self, edges: Ints, sizes: Floats, spans: int, margin: float, vertices: RTree
    ) -> Straightening | None:
        chords = np.hstack([self.after.along(edges, np.full(len(edges), end)) for end in (TRIM, 1 - TRIM)])
        chords, heights = self._rounded(chords), self._rounded(self._heights(edges, spans))
        suspects = np.arange(len(edges))
        for shrinking in SHRINKINGS if margin < 1 else (0.0,):
            if len(suspects):
                suspects = suspects[
                    Straightening(chords[suspects], heights[suspects], margin).holding(
                        self.after.xy, vertices
                    )
                ]
                heights[suspects] = self._rounded(shrinking * heights[suspects])
        # Of two bands that meet, the smaller waits for a later round.
        kept = np.count_nonzero(heights, axis=1) > 0
        one, other = Straightening(chords, heights, margin).meeting()
        kept[one[kept[other] & (sizes[one] <= sizes[other])]] = False
        return Straightening(chords[kept], heights[kept], margin) if kept.any() else None

    def _rounded(self, values: Floats) -> Floats:
        return self.quantum * np.rint(values / self.quantum)

    def _heights(self, edges: Ints, spans: int) -> Floats:
        """How far the image of each edge lies to the left of its chord, at each knot."""
        wanted = np.tile(np.linspace(TRIM, 1 - TRIM, spans + 1)[1:-1], len(edges))
        edges, fractions = np.repeat(edges, spans - 1), wanted.copy()
        length, astray = self.after.lengths[edges], np.arange(len(edges))
        heights, miss = np.empty((2, len(edges)))
        for _ in range(AIMS):  # a step also slides points along the edge, so aim off by the miss
            chord, offset = self._offsets(edges[astray], self._images(edges[astray], fractions[astray]))
            heights[astray] = cross(chord, offset) / length[astray]
            miss[astray] = wanted[astray] - np.einsum("ij,ij->i", offset, chord) / length[astray] ** 2
            fractions[astray] = np.clip(fractions[astray] + miss[astray], 0, 1)
            astray = astray[np.abs(miss[astray]) > NEAR_KNOT / spans]
        # The curve's slope covers the rest of the way.
        curve = np.pad(heights.reshape(-1, spans - 1), ((0, 0), (1, 1)))
        rest = np.clip(spans * miss, -NEAR_KNOT, NEAR_KNOT).reshape(-1, spans - 1)
        return curve[:, 1:-1] + rest * (curve[:, 2:] - curve[:, :-2]) / 2

    def _images(self, edges: Ints, fractions: Floats) -> Floats:
        xy = self.before.along(edges, fractions)
        for step in self.steps if len(xy) else ():
            xy = step.forward(xy)
        return xy

    def _offsets(self, edges: Ints, images: Floats) -> tuple[Floats, Floats]:
        """The chords of these edges, and the images, as seen from the tail of each."""
        tail = self.after.xy.take(edges, axis=0)
        return self.after.xy.take(edges + 1, axis=0) - tail, images - tail
