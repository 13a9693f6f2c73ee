"""A cartogram in the making: where the borders are, and the areas that they aim for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.borders.move import Move, move
from pycnocli.borders.steps import Step
from pycnocli.cartogram.domain import Domain
from pycnocli.kernels import Floats
from pycnocli.plane.plane import EARTH_RADIUS

# The gap kept between borders, over the largest coordinate or the Earth's radius: some ten units
# in the last place, on the plane and in lon/lat.
CLEARANCE = 2e-15
# Up to the first times that is kept, for the trip off the plane, while it is the second of any unit's width.
ROOMIEST, PER_WIDTH = 10, 3e-3
# An edge is split when a step bends it by this share of the width of a unit beside it,
BEND_PER_WIDTH = 0.03
# though always for what the eye sees as a corner, and not for what it cannot see (over the extent),
BEND_RANGE = (1e-4, 3e-4)
# unless the unit is so thin that its edges would no longer follow its own field.
MOST_BEND_PER_WIDTH, THRIFTY_BEND_PER_WIDTH = 0.2, 0.5
# A sliver needs about this many vertices for each of its perimeter over the root of its area.
VERTICES_PER_SLIVER = 0.8
SPARE_FOR_LONG_EDGES = 0.25  # of the vertices that may be added
STEP_ROOM = 1 / 3  # of the vertices still allowed; later steps need the rest


@dataclass(frozen=True)
class State:
    borders: Borders
    targets: Floats  # the area that each unit should have
    domain: Domain
    most_vertices: int  # in the arcs
    is_thrifty: bool = False  # with those, at the cost of more steps

    @cached_property
    def ratios(self) -> Floats:
        """Each unit's density over the mean: the factor by which it has yet to grow."""
        return self.targets / self.borders.areas

    @cached_property
    def errors(self) -> Floats:
        return np.abs(1 / self.ratios - 1)

    @cached_property
    def distances(self) -> Floats:
        """The errors on a logarithmic scale, where too large and too small count alike."""
        return np.abs(np.log(self.ratios))

    @property
    def worst(self) -> float:
        return float(self.errors.max())

    @property
    def clearance(self) -> float:
        least = CLEARANCE * max(EARTH_RADIUS, *map(abs, self.domain.bounds))
        thinnest = self.targets.min() / self.domain.extent
        return float(np.clip(PER_WIDTH * thinnest, least, ROOMIEST * least))

    def with_thrift(self) -> State:
        """Thrifty if the slivers to come might otherwise use up the vertices."""
        slivers = (self.borders.perimeters / np.sqrt(self.targets))[self.ratios < 1].sum()
        spare = self.most_vertices - len(self.borders.xy)
        return replace(self, is_thrifty=bool(VERTICES_PER_SLIVER * slivers > spare))

    def with_edges_within(self, longest: Floats) -> State:
        """With the edges of each arc divided to this length, as far as there are vertices to spare."""
        pieces = np.ceil(self.borders.lengths / longest[self.borders.arc])
        spare = SPARE_FOR_LONG_EDGES * (self.most_vertices - len(pieces)) / pieces.sum()
        return replace(self, borders=self.borders.divided(np.ceil(pieces * min(spare, 1)).astype(np.int64)))

    def attempt(self, step: Step, follow_bends: bool = True, may_use: float = STEP_ROOM) -> Move:
        """Move the borders by a step, which `may_use` a share of the spare vertices. Edges may be stuck."""
        bend = None
        if follow_bends:
            narrower = self.borders.by_arc(self.borders.widths)
            visible = np.clip(BEND_PER_WIDTH * narrower, *np.multiply(BEND_RANGE, self.domain.extent))
            most = THRIFTY_BEND_PER_WIDTH if self.is_thrifty else MOST_BEND_PER_WIDTH
            bend = np.minimum(visible, most * narrower)
        room = int(may_use * max(self.most_vertices - len(self.borders.xy), 0))
        return move(self.borders, step.forward, self.clearance, room, bend)

    def stage(self, step: Step, done: Move, kind: str, blur: float | None = None) -> Stage:
        return Stage(step, done.before, replace(self, borders=done.after), kind, blur)


@dataclass(frozen=True)
class Stage:
    """One step taken. Its map carries `before` to the borders of `state`, vertex for vertex."""

    step: Step
    before: Borders
    state: State
    kind: str  # "flow", "elastic" or "newton"
    blur: float | None  # of a flow pass, in cells
    is_draft: bool = False  # made on an outline, to start the relaxation from, and no part of the result
