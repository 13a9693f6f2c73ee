"""The flow passes, which the density shares, and the rest of the cartogram."""

from __future__ import annotations

from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.limits import MAX_FLOW_GRID
from pycnocli.options.declare import FRACTION, POSITIVE, OptionGroup, option
from pycnocli.options.publish import InsetOptions

LEAST_FLOW_GRID = 16


@dataclass(frozen=True)
class FlowOptions(OptionGroup):
    grid: int = option(512, "N", "Cells on the long side of the flow grid.", kind=int)
    blur: float | None = option(
        None,
        "CELLS",
        "Width of the first Gaussian blur.  [default: chosen for the grid]",
        kind=float,
        between=POSITIVE,
    )

    def check(self) -> None:
        if not LEAST_FLOW_GRID <= self.grid <= MAX_FLOW_GRID:
            raise UsageError(f"--grid must be from {LEAST_FLOW_GRID} to {MAX_FLOW_GRID:,}, not {self.grid}")
        if self.blur and self.blur > self.grid:
            raise UsageError(f"--blur is in cells, and cannot be wider than the grid of {self.grid}")


@dataclass(frozen=True)
class CartogramOptions(InsetOptions):
    shapes: str = option(
        "elastic",
        None,
        "Relax the cartogram towards the least distortion, or keep the flow's shapes.",
        choices=("elastic", "flow"),
    )
    tolerance: float = option(
        1e-3, "X", "Largest relative area error of any unit.", kind=float, between=FRACTION, is_promised=True
    )
    max_iterations: int = option(300, "N", "Most passes to take.", kind=int, between=POSITIVE)
    time_limit: float | None = option(
        None,
        "SECONDS",
        "Stop solving a cartogram then, as at --max-iterations.",
        kind=float,
        between=POSITIVE,
    )
    best_effort: bool = option(
        False, None, "Write the best valid cartogram even if it misses the tolerance.", kind=bool
    )
    zero_area: float = option(
        0.01,
        "X",
        "A unit with the value 0 shrinks to about this share of its own area.",
        kind=float,
        between=FRACTION,
        is_promised=True,
    )
    min_share: float | None = option(
        None,
        "X",
        "Raise values below this share of the total, in the cartogram only.",
        kind=float,
        between=FRACTION,
        is_promised=True,
    )
    dst_crs: str | None = option(
        None, "CRS", "The CRS that the cartogram is written in; 'work' is the plane itself."
    )
    simplify: float | None = option(
        None,
        "METRES",
        "Simplify shared borders before solving, in the cartogram only.",
        kind=float,
        between=POSITIVE,
    )
    km2_per_count: float | None = option(
        None,
        "X",
        "A fixed scale, so that several cartograms compare.",
        kind=float,
        between=POSITIVE,
        is_promised=True,
    )
