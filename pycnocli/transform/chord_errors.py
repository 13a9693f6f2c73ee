"""Which lenses are worth a snap, and snaps that close them without moving a vertex."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pycnocli.borders.arcs import cross
from pycnocli.borders.steps import Step, determinant
from pycnocli.cartogram.state import Stage
from pycnocli.kernels import Floats, Ints
from pycnocli.transform.straightening import QUANTUM, Straightening

SLIPPING = 1e-4  # the share of points in the lenses left open; what snaps miss is a few times that
# A round closes the lenses that are still so many times the size that matters, with a curve of so many
# straight spans, which misses 1/spans² of a parabola, and with this margin. A narrow margin crowds points
# against the border, where later steps lose more of them, so it is for those that fit no other.
ROUNDS = (
    *((150, 32, 4.0), (30, 16, 4.0), (6, 8, 4.0), (1, 4, 4.0)),
    *((20, 32, 1.5), (2, 12, 1.0), (5, 24, 0.5), (3, 20, 0.25), (4, 28, 0.25)),
    *((8, 44, 1.0), (4, 36, 0.25), (4, 26, 0.1), (4, 30, 0.1)),
)
SOUNDINGS = (0.173, 0.477, 0.811)  # fractions of an edge at which a lens is measured, on no round's knots
NEAR_KNOT = 0.2  # of a span: a sample of the curve that is close enough
TRIM = 1e-3  # of an edge, left out at each end so that the bands of a border do not touch
SHORTEST = 100  # quanta in an edge that can have a snap
LEAST_GROWTH = 0.05  # of the area in one step, for this estimate
SHRINKINGS = (0.7, 0.5, 0.0)  # of a lens whose band holds a vertex, where the margin is below 1


def straightened_steps(stages: Sequence[Stage]) -> list[Step | Straightening]:
    """The steps of a cartogram, each followed by the snaps that keep points in their units."""
    if not stages:
        return []
    every = [_ChordErrors(stage, density) for stage, density in zip(stages, _densities(stages), strict=True)]
    sizes = np.sort(np.concatenate([lenses.sizes() for lenses in every]))
    left_open = np.searchsorted(np.cumsum(sizes), SLIPPING)
    least = sizes[left_open] if left_open < len(sizes) else np.inf
    return [step for lenses in every for step in lenses.closed(least)]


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
        yield density[borders.sides[borders.arc]] / growth[:, None]


class _ChordErrors:
    """Those of one stage, as the snaps so far have left them."""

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
        """The share of all points in each lens. A curve to the left of its chord robs the right."""
        edges = np.repeat(self.edges, len(SOUNDINGS))
        areas = cross(*self._offsets(edges, self.soundings.reshape(-1, 2))).reshape(-1, len(SOUNDINGS))
        return (np.abs(areas) * np.where(areas > 0, self.density[:, 1:], self.density[:, :1])).mean(axis=1)

    def closed(self, least: float) -> list[Step | Straightening]:
        """The step, and snaps for the lenses that are larger than `least`."""
        large = self.sizes() > least
        self.edges, self.density, self.soundings = (
            self.edges[large],
            self.density[large],
            self.soundings[large],
        )
        sizes = self.sizes()
        for times, spans, margin in ROUNDS:
            chosen = sizes > times * least
            if chosen.any() and (snap := self._snap(self.edges[chosen], sizes[chosen], spans, margin)):
                self.steps.append(snap)
                self.soundings = snap.forward(self.soundings.reshape(-1, 2)).reshape(self.soundings.shape)
                sizes = self.sizes()
        self.steps = list(map(_without_caches, self.steps))
        return self.steps

    def _snap(self, edges: Ints, sizes: Floats, spans: int, margin: float) -> Straightening | None:
        chords = np.hstack([self.after.along(edges, np.full(len(edges), end)) for end in (TRIM, 1 - TRIM)])
        chords, heights = self._rounded(chords), self._rounded(self._heights(edges, spans))
        suspects = np.arange(len(edges))
        for shrinking in SHRINKINGS if margin < 1 else (0.0,):
            if len(suspects):
                suspects = suspects[
                    Straightening(chords[suspects], heights[suspects], margin).holding(self.after.xy)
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
        for _ in range(5):  # a step also slides points along the edge, so aim off by the miss
            chord, offset = self._offsets(edges[astray], self._images(edges[astray], fractions[astray]))
            heights[astray] = cross(chord, offset) / length[astray]
            miss[astray] = wanted[astray] - (offset * chord).sum(axis=1) / length[astray] ** 2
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
        tail = self.after.xy[edges]
        return self.after.xy[edges + 1] - tail, images - tail


def _without_caches(step: Any) -> Any:
    return replace(step)
