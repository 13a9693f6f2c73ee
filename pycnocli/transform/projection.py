"""A cartogram as a map projection: onto a plane, through the steps, and into place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from pycnocli.borders.grid import Bounds
from pycnocli.borders.steps import Step, determinant
from pycnocli.cartogram.elastic.step import Elastic
from pycnocli.kernels import Floats
from pycnocli.plane.plane import Plane
from pycnocli.transform.straightening import Straightening

SETTLED = 1e-15  # of the largest coordinate: a miss that is only rounding
UNSOLVED = 1e-9  # of the same: a point whose miss stays above this has no inverse that we know
MOST_TRIALS = 200  # of Newton steps and their halvings; a point usually takes five
DRIFT, DRIFTS = 0.4, 100  # of the miss, which is stable wherever a step stretches less than fivefold


@dataclass(frozen=True)
class Inset:
    """What tells one group's part of a figure from the others'."""

    name: str
    land: shapely.Geometry  # the group's units, on its own plane
    foreign: shapely.Geometry  # the other groups' units, on that plane
    frame: shapely.Geometry  # where the group is drawn, on the cartogram's plane


@dataclass(frozen=True)
class GroupProjection:
    """A one-to-one map from a plane to the cartogram's: the steps, then `scale` and `shift`.

    A point outside the domain moves as the nearest point of its walls does.
    """

    plane: Plane
    domain: Bounds
    steps: Sequence[Step | Straightening]
    scale: float
    shift: tuple[float, float]
    inset: Inset | None = None

    def forward(self, xy: Floats) -> Floats:
        known = np.isfinite(xy).all(axis=1)
        moved = start = self.clamped(xy[known])
        for step in self.steps if known.any() else ():
            moved = step.forward(moved)
        result = np.full(xy.shape, np.nan)
        result[known] = (moved + (xy[known] - start)) * self.scale + self.shift
        return result

    def inverse(self, xy: Floats) -> Floats:
        xy = (xy - self.shift) / self.scale
        known = np.flatnonzero(np.isfinite(xy).all(axis=1))
        moved = self.clamped(xy[known])
        beyond = xy - self.clamped(np.nan_to_num(xy))
        for step in reversed(self.steps):
            if len(known):
                moved = step.inverse(moved) if isinstance(step, Straightening) else self._undone(step, moved)
                solved = ~np.isnan(moved[:, 0])
                known, moved = known[solved], moved[solved]
        result = np.full(xy.shape, np.nan)
        result[known] = moved + beyond[known]
        return result

    def clamped(self, xy: Floats) -> Floats:
        return np.clip(xy, self.domain[:2], self.domain[2:])

    def _undone(self, step: Step, targets: Floats) -> Floats:
        """The points that a step takes to `targets`."""
        start = self.clamped(step.rough_inverse(targets)) if isinstance(step, Elastic) else targets
        xy = self._solved(step, start, targets)
        # Newton's method stalls where a step presses the plane flat. Drifting along the miss gets across.
        if len(stalled := np.flatnonzero(np.isnan(xy[:, 0]))):
            start = targets[stalled]
            for _ in range(DRIFTS):
                start = self.clamped(start + DRIFT * (targets[stalled] - step.forward(start)))
            xy[stalled] = self._solved(step, start, targets[stalled])
        return xy

    def _solved(self, step: Step, start: Floats, targets: Floats) -> Floats:
        """By Newton's method with a line search; NaN where that stalls."""
        size = max(map(abs, self.domain))
        xy, length = start.copy(), np.ones(len(targets))
        miss, correction = _newton(step, xy, targets)
        active = np.flatnonzero(miss > 0)
        for _ in range(MOST_TRIALS):
            if not len(active):
                break
            trial = self.clamped(xy[active] + length[active, None] * correction[active])
            left, onward = _newton(step, trial, targets[active])
            better = left < (1 - length[active] / 4) * miss[active]
            taken = active[better]
            xy[taken], miss[taken], correction[taken] = trial[better], left[better], onward[better]
            length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 2)
            stride = length[active] * np.hypot(*correction[active].T)
            active = active[stride > SETTLED * size]
        xy[~(miss < UNSOLVED * size)] = np.nan
        return xy


def _newton(step: Step, xy: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """How far the images miss their targets, and the correction that would mend a linear map."""
    images, jacobian = step.linearised(xy)
    (u, v), (a, b, c, d) = (targets - images).T, jacobian.T
    with np.errstate(divide="ignore", invalid="ignore"):
        correction = np.column_stack([d * u - b * v, a * v - c * u]) / determinant(jacobian)[:, None]
    return np.hypot(u, v), np.where(np.isfinite(correction), correction, 0)


@dataclass(frozen=True)
class Transform:
    source_crs: pyproj.CRS  # of the map that the cartogram was made from
    crs: pyproj.CRS  # of the cartogram as it was written
    pieces: Sequence[GroupProjection]  # several for insets, with the largest first

    @property
    def plane(self) -> Plane:
        """The plane that the cartogram is drawn on."""
        return self.pieces[0].plane
