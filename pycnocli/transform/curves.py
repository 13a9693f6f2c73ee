"""The curves that a step makes of the edges, measured from the chords that the cartogram draws."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pycnocli.borders.arcs import as_complex, as_xy
from pycnocli.borders.rtree import RTree, boxes_around
from pycnocli.borders.steps import Step, determinant
from pycnocli.cartogram.state import Stage
from pycnocli.kernels import Floats, Ints
from pycnocli.transform.straightening import Straightening

SOUNDINGS = np.array([0.283, 0.691])  # fractions of an edge at which its curve is measured, on no knot
TRIM = 1e-3  # of an edge, left out at each end so that the bands of a border do not touch
AIMS = 3  # tries at finding the point of an edge that lands on a knot
NEAR_KNOT = 0.5  # of a span: a sample of the curve that is close enough
SAMPLES = {32: 7, 16: 5, 8: 3, 4: 2}  # of a smooth curve, that tell as much as a polyline of so many spans
FIT = 8.0  # a fit may miss by this many times what its polyline would miss of a parabola


class Curves:
    """Those of one stage, as they are left by its step and the straightenings after it.

    A curve is chosen by its place in `edges`, and a point on it is given as a complex number, in the frame
    in which its chord runs from 0 to 1.
    """

    def __init__(self, stage: Stage, shortest: float) -> None:
        self.before, self.after = stage.before, stage.state.borders
        self.steps: list[Step | Straightening] = [stage.step]
        self.edges = np.flatnonzero(self.after.lengths > shortest)
        images, jacobian = stage.step.linearised(self._along(self.edges, SOUNDINGS))
        self._soundings = as_complex(images).reshape(-1, len(SOUNDINGS))
        # The least by which the step multiplies areas along each edge.
        self.growth = np.minimum(*determinant(jacobian).reshape(-1, len(SOUNDINGS)).T)

    def keep(self, chosen: Ints) -> None:
        """Forget the other curves."""
        self.edges, self._soundings = self.edges[chosen], self._soundings[chosen]

    def follow(self, step: Straightening) -> Ints:
        """Add a straightening. Returns the curves that it may have moved."""
        self.steps.append(step)
        near = step.near(self._tree)
        self._soundings[near] = as_complex(step.forward(as_xy(self._soundings[near]))).reshape(
            -1, len(SOUNDINGS)
        )
        return near

    def areas(self, chosen: Ints) -> Floats:
        """At each sounding, the curve's height to the left of its chord, times the chord's length."""
        edges = self.edges[chosen]
        return self._in_frames(edges, self._soundings[chosen]).imag * self.after.lengths[edges, None] ** 2

    def chords(self, chosen: Ints) -> Floats:
        """Rows of (x0, y0, x1, y1), trimmed."""
        edges = self.edges[chosen]
        return np.hstack([self.after.along(edges, np.full(len(edges), end)) for end in (TRIM, 1 - TRIM)])

    def traced(self, chosen: Ints, spans: int) -> Floats:
        """How far each curve lies to the left of its chord, at each knot."""
        wanted, edges = np.tile(_knots(spans), len(chosen)), np.repeat(self.edges[chosen], spans - 1)
        fractions, astray, found = wanted.copy(), np.arange(len(edges)), np.empty(len(edges), complex)
        for _ in range(AIMS):  # a step also slides points along the edge, so aim off by the miss
            xy = self.before.along(edges[astray], fractions[astray])
            for step in self.steps if len(xy) else ():
                xy = step.forward(xy)
            found[astray] = self._in_frames(edges[astray], as_complex(xy)[:, None]).ravel()
            miss = wanted[astray] - found.real[astray]
            fractions[astray] = np.clip(fractions[astray] + miss, 0, 1)
            astray = astray[np.abs(miss) > NEAR_KNOT / spans]
        # The curve's slope covers the rest of the way.
        curve = np.pad((found.imag * self.after.lengths[edges]).reshape(-1, spans - 1), ((0, 0), (1, 1)))
        rest = np.clip(spans * (wanted - found.real), -NEAR_KNOT, NEAR_KNOT).reshape(-1, spans - 1)
        return curve[:, 1:-1] + rest * (curve[:, 2:] - curve[:, :-2]) / 2

    def fitted(self, chosen: Ints, spans: int) -> Floats:
        """The same, from a polynomial through a few samples wherever that foretells the soundings."""
        edges, size = self.edges[chosen], SAMPLES[spans]
        fractions = (1 - np.cos(np.pi * np.arange(1, size + 1) / (size + 1))) / 2  # crowded at the ends
        images = self.steps[0].forward(self._along(edges, fractions))
        samples = self._in_frames(edges, as_complex(images).reshape(-1, size))
        soundings = self._in_frames(edges, self._soundings[chosen])
        with np.errstate(all="ignore"):
            curve = _through(samples, np.hstack([np.tile(_knots(spans), (len(edges), 1)), soundings.real]))
            misses = np.abs(curve[:, spans - 1 :] - soundings.imag).max(axis=1)
            heights = curve[:, : spans - 1] * self.after.lengths[edges, None]
        is_smooth = misses * spans**2 <= FIT * np.abs(samples.imag).max(axis=1)
        is_smooth &= (np.diff(samples.real, prepend=0, append=1) > 0).all(axis=1)
        heights[~is_smooth] = self.traced(chosen[~is_smooth], spans)
        return heights

    def _along(self, edges: Ints, fractions: Floats) -> Floats:
        """The points at all these fractions of each edge, before the step."""
        tail, head = (as_complex(self.before.xy)[ends, None] for ends in (edges, edges + 1))
        return as_xy(tail + fractions * (head - tail))

    def _in_frames(self, edges: Ints, images: np.ndarray) -> np.ndarray:
        tail, head = (as_complex(self.after.xy)[ends, None] for ends in (edges, edges + 1))
        return (images - tail) * (1 / (head - tail))

    @cached_property
    def _tree(self) -> RTree:
        """Of a box for each curve, which holds its soundings on all their way to the chord."""
        tail, head = (as_complex(self.after.xy)[ends, None] for ends in (self.edges, self.edges + 1))
        feet = tail + self._in_frames(self.edges, self._soundings).real * (head - tail)
        xy = as_xy(np.hstack([self._soundings, feet]))
        first = np.arange(0, len(xy), 2 * len(SOUNDINGS))
        return RTree.of(boxes_around(xy, first, first + 2 * len(SOUNDINGS) - 1))


def _knots(spans: int) -> Floats:
    return np.linspace(TRIM, 1 - TRIM, spans + 1)[1:-1]


def _through(points: np.ndarray, wanted: Floats) -> Floats:
    """Row by row, the heights of the polynomial through 0, these points and 1. By divided differences."""
    x = points.real
    terms, heights = points.imag / (x * (1 - x)), np.zeros(wanted.shape)
    for k in range(1, x.shape[1]):
        terms[:, k:] = (terms[:, k:] - terms[:, k - 1 : -1]) / (x[:, k:] - x[:, :-k])
    for k in reversed(range(x.shape[1])):
        heights = heights * (wanted - x[:, k, None]) + terms[:, k, None]
    return heights * wanted * (1 - wanted)
