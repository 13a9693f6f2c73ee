"""The density's grid, method and weights."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import POSITIVE, OptionGroup, option


@dataclass(frozen=True)
class DensityOptions(OptionGroup):
    res: float | None = option(
        None,
        "METRES",
        "Cell size.  [default: 1,024 to 4,096 cells on the long side]",
        kind=float,
        between=POSITIVE,
    )
    bounds: tuple[float, float, float, float] | None = option(
        None, "W S E N", "Write only this window, in the input's CRS.", kind=(float,) * 4
    )
    like: str | None = option(None, "RASTER", "Write on the exact grid of this raster.", is_path=True)
    units: str = option("per-km2", None, "Count per km², or count per cell.", choices=("per-km2", "count"))
    method: str = option(
        "flow",
        None,
        "The Jacobian of the cartogram; Tobler's smoothest surface; the same, started from flow; "
        "or the choropleth.",
        choices=("flow", "tobler", "hybrid", "plateau"),
    )
    weights: str | None = option(None, "RASTER", "Spread counts in proportion to this raster.", is_path=True)
    outside: str = option(
        "nodata", None, "What the cells outside every unit hold.", choices=("nodata", "mean")
    )
    co: tuple[str, ...] = option(
        (), "NAME=VALUE", "A GDAL creation option; repeatable.", in_api=False, is_promised=True
    )

    def check(self) -> None:
        if self.outside == "mean" and self.units != "per-km2":
            raise UsageError("--outside mean needs --units per-km2: counts outside would spoil the total")
        if self.like and (self.res or self.bounds):
            raise UsageError("--like sets the whole grid; leave out --res and --bounds")
        if self.bounds and not (all(map(math.isfinite, self.bounds)) and self.bounds[1] < self.bounds[3]):
            raise UsageError("--bounds takes WEST SOUTH EAST NORTH, with south below north")
        for setting in self.co:
            if not all(setting.partition("=")):
                raise UsageError(f"--co takes NAME=VALUE, not {setting!r}")
