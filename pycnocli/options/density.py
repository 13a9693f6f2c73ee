"""The density's grid, method and weights."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import POSITIVE, OptionGroup, flag, option


def class_code(value: object) -> str:
    """A class as text, in which 23, 23.0 and '023' are one."""
    text = str(value).strip()
    number = re.fullmatch(r"(-?)0*(\d+)(\.0*)?", text)
    return number[1] + number[2] if number else text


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
    units: str = option(
        "per-km2",
        None,
        "Count per km², count per cell, or with --part-of the rate.",
        choices=("per-km2", "count", "rate"),
    )
    method: str = option(
        "flow",
        None,
        "The Jacobian of the cartogram's flow; Tobler's smoothest surface; the same, started from flow; "
        "or the choropleth.",
        choices=("flow", "tobler", "hybrid", "plateau"),
    )
    weights: str | None = option(
        None,
        "FILE",
        "Spread counts by this raster, vector layer or CSV of longitudes and latitudes.",
        is_path=True,
    )
    weights_column: str | None = option(
        None, "NAME", "The amount of each feature of --weights; with --weights-classes, its class."
    )
    weights_classes: str | None = option(
        None,
        "CODE=WEIGHT,…|fit",
        "The weights are classes, such as land cover. Other codes get 0; 'fit' estimates them all.",
    )
    exclude: str | None = option(None, "FILE", "Polygons that hold nothing, such as lakes.", is_path=True)
    part_of: str | None = option(
        None,
        "COLUMN",
        "Each -c counts some of these, as cases are some of the people, and nowhere exceeds them.",
        is_promised=True,
    )
    outside: str = option(
        "nodata",
        None,
        "Outside every unit: unknown, or the map's mean density, which also pulls at the coast.",
        choices=("nodata", "mean"),
    )
    co: tuple[str, ...] = option(
        (), "NAME=VALUE", "A GDAL creation option; repeatable.", in_api=False, is_promised=True
    )

    @property
    def fits_classes(self) -> bool:
        return (self.weights_classes or "").strip().lower() == "fit"

    def class_weights(self) -> dict[str, float] | None:
        """The weight of each code that --weights-classes lists."""
        if self.weights_classes is None or self.fits_classes:
            return None
        table: dict[str, float] = {}
        for entry in self.weights_classes.strip(" ,").split(","):
            code, _, text = entry.rpartition("=")
            try:
                weight = float(text)
            except ValueError:
                weight = math.nan
            if not code.strip() or not 0 <= weight < math.inf:
                raise UsageError(
                    "--weights-classes takes 'fit', or CODE=WEIGHT pairs with weights of 0 or more, "
                    f"such as 21=1,22=3; not {entry!r}"
                )
            if class_code(code) in table:
                raise UsageError(f"--weights-classes lists {code.strip()!r} twice; give it one weight")
            table[class_code(code)] = weight
        if not any(table.values()):
            raise UsageError("--weights-classes gives every class 0; give at least one a weight")
        return table

    def check(self) -> None:
        for name in ("weights_column", "weights_classes"):
            if getattr(self, name) is not None and not self.weights:
                raise UsageError(f"{flag(name)} describes the file of --weights; give that too")
        self.class_weights()
        if self.units == "rate" and not self.part_of:
            raise UsageError("--units rate needs --part-of, the column that it is a rate among")
        if self.outside == "mean" and self.units != "per-km2":
            raise UsageError("--outside mean needs --units per-km2: counts outside would spoil the total")
        if self.like and (self.res or self.bounds):
            raise UsageError("--like sets the whole grid; leave out --res and --bounds")
        if self.bounds and not (all(map(math.isfinite, self.bounds)) and self.bounds[1] < self.bounds[3]):
            raise UsageError("--bounds takes WEST SOUTH EAST NORTH, with south below north")
        for setting in self.co:
            if not all(setting.partition("=")):
                raise UsageError(f"--co takes NAME=VALUE, not {setting!r}")
