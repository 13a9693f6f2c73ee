"""The options of a job, with their defaults and ranges. Every door to the pipeline goes through here."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.limits import MAX_FLOW_GRID

CHOICES = {
    "missing": ("keep", "zero", "drop", "error"),
    "units": ("per-km2", "count"),
    "method": ("flow", "tobler", "hybrid", "plateau"),
    "outside": ("nodata", "mean"),
}
# Each lies strictly between its bounds.
RANGES = {
    "tolerance": (0, 1),
    "zero_area": (0, 1),
    "min_share": (0, 1),
    "blur": (0, math.inf),
    "simplify": (0, math.inf),
    "km2_per_count": (0, math.inf),
    "res": (0, math.inf),
    "max_iterations": (0, math.inf),
    "threads": (0, math.inf),
}
LEAST_FLOW_GRID = 16


@dataclass(frozen=True)
class Options:
    """Each field is the command-line option of the same name; see docs/commands.md."""

    # Input
    layer: str | None = None
    where: str | None = None
    src_crs: str | None = None
    encoding: str | None = None
    table: str | None = None
    join: str | None = None
    missing: str = "keep"
    strict: bool = False
    # Both outputs
    work_crs: str | None = None
    grid: int = 512
    blur: float | None = None
    threads: int | None = None
    # Cartogram
    tolerance: float = 1e-3
    max_iterations: int = 300
    best_effort: bool = False
    zero_area: float = 0.01
    min_share: float | None = None
    dst_crs: str | None = None
    simplify: float | None = None
    km2_per_count: float | None = None
    inset_by: str | None = None
    # Density
    res: float | None = None
    bounds: tuple[float, float, float, float] | None = None
    like: str | None = None
    units: str = "per-km2"
    method: str = "flow"
    weights: str | None = None
    outside: str = "nodata"
    co: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise UsageError(f"{flag(name)} must be one of {', '.join(choices)}")
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if value is not None and not low < value < high:
                below = f" and below {high}" if high < math.inf else ""
                raise UsageError(f"{flag(name)} must be a number above {low}{below}, not {value}")
        if not LEAST_FLOW_GRID <= self.grid <= MAX_FLOW_GRID:
            raise UsageError(f"--grid must be from {LEAST_FLOW_GRID} to {MAX_FLOW_GRID:,}, not {self.grid}")
        if self.blur and self.blur > self.grid:
            raise UsageError(f"--blur is in cells, and cannot be wider than the grid of {self.grid}")
        if (self.table is None) != (self.join is None):
            raise UsageError("--table and --join go together: --table FILE --join KEY[=TABLE_KEY]")
        if self.outside == "mean" and self.units != "per-km2":
            raise UsageError("--outside mean needs --units per-km2: counts outside would spoil the total")
        if self.like and (self.res or self.bounds):
            raise UsageError("--like sets the whole grid; leave out --res and --bounds")
        if self.bounds and not (all(map(math.isfinite, self.bounds)) and self.bounds[1] < self.bounds[3]):
            raise UsageError("--bounds takes WEST SOUTH EAST NORTH, with south below north")
        for option in self.co:
            if not all(option.partition("=")):
                raise UsageError(f"--co takes NAME=VALUE, not {option!r}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
