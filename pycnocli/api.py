"""The Python door to the pipeline: a GeoDataFrame in, a GeoDataFrame and an array out."""

from __future__ import annotations

import os
import time
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import Notices, PromiseError, PycnocliWarning, UsageError
from pycnocli.files.crs import parse_crs
from pycnocli.files.vector.layer import Layer
from pycnocli.kernels import threads
from pycnocli.options import SPECS, Options
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.compute import Wanted, compute, failures
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.report import make_report
from pycnocli.pipeline.source import Source, prepare

if TYPE_CHECKING:
    import pyproj
    from affine import Affine
    from geopandas import GeoDataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `run` returns. An output that was not asked for is None."""

    cartogram: GeoDataFrame | None
    """The input's index, columns and dtypes, with the cartogram as its geometry."""
    density: NDArray[np.float32] | None
    """Rows by columns, with NaN for nodata."""
    transform: Affine | None
    """From the density's (column, row) to its CRS."""
    crs: pyproj.CRS | None
    """The density's CRS. The cartogram carries its own."""
    report: dict[str, Any]
    """The measured figures, as `--report` writes them."""

    def __repr__(self) -> str:
        keys = ("units", "converged", "max_area_error", "max_mass_error")
        return f"<Result {', '.join(f'{key}={self.report[key]}' for key in keys)}>"


def run(
    frame: GeoDataFrame, column: str, *, cartogram: bool = True, density: bool = True, **options: Any
) -> Result:
    """Make the cartogram and the smooth density of the counts in one column of `frame`.

    `options` are those of `pycnocli run`, with underscores: `tolerance=1e-4`, `res=500`,
    `dst_crs="work"`. The frame is not changed, and no file is written.

    Raises InputError for a map or values that cannot be used, UsageError for impossible options,
    and PromiseError for a missed tolerance. Repairs and guesses are given as PycnocliWarning.
    """
    started, settings = time.perf_counter(), _options(options)
    if not (cartogram or density):
        raise UsageError("there is nothing to compute; set cartogram=True or density=True")
    notices = Notices(settings.strict)
    try:
        with threads(settings.threads):
            layer = Layer.from_frame(frame, src_crs=settings.input.src_crs, notices=notices)
            source = prepare(layer, [str(column)], settings.input, notices, settings.work_crs)
            outcomes = compute(source, Wanted(cartogram, density), settings, notices, Progress())
        if missed := failures(outcomes):
            raise PromiseError(missed[0])
    finally:
        for message in notices.messages:
            warnings.warn(message, PycnocliWarning, stacklevel=2)

    from affine import Affine

    (outcome,) = outcomes.values()
    raster = outcome.density
    return Result(
        cartogram=_redrawn(frame, layer, source, outcome.cartogram) if outcome.cartogram else None,
        density=raster.values if raster else None,
        transform=Affine(raster.grid.dx, 0, raster.grid.x, 0, raster.grid.dy, raster.grid.y)
        if raster
        else None,
        crs=raster.crs if raster else None,
        report=make_report(source, outcomes, settings, notices, time.perf_counter() - started),
    )


def _options(given: dict[str, Any]) -> Options:
    known = {name for name, spec in SPECS.items() if spec.in_api}
    for name in sorted(given.keys() - known):
        raise TypeError(f"run() got an unexpected keyword argument {name!r}")
    return Options.of(**{name: _plain(name, value) for name, value in given.items() if value is not None})


def _plain(name: str, value: Any) -> Any:
    """The value as the command line would give it, so that the report is JSON."""
    if name.endswith("_crs") and not isinstance(value, str):
        return parse_crs(value, name).to_wkt()
    if name == "bounds":
        return tuple(map(float, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _redrawn(frame: GeoDataFrame, read: Layer, source: Source, cartogram: Cartogram) -> GeoDataFrame:
    from geopandas.array import from_shapely

    layer = source.layer
    result = frame.copy() if layer.positions is None else frame.take(layer.positions)
    for joined in layer.column_names()[len(read.column_names()) :]:
        result[joined] = layer.values(joined)
    shapes = from_shapely(source.by_feature(cartogram.shapes, None), crs=cartogram.crs)
    result[frame.active_geometry_name] = shapes
    return result
