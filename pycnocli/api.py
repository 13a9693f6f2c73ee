"""The Python door to the pipeline: GeoDataFrames in, GeoDataFrames and arrays out."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard, overload

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import LayerOptions, Notices, PromiseError, PycnocliWarning, UsageError
from pycnocli.files.crs import parse_crs
from pycnocli.files.vector.layer import Layer
from pycnocli.kernels import threads
from pycnocli.options import DEFAULTS, SPECS, Options
from pycnocli.options.zones import AGGREGATE_OPTIONS, ZoneOptions, h3_resolution
from pycnocli.pipeline import aggregate as course
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.compute import Outcome, Wanted, compute, failures
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.report import make_report
from pycnocli.pipeline.source import Source, extras_of, prepare

if TYPE_CHECKING:
    import pyproj
    from affine import Affine
    from geopandas import GeoDataFrame

FRAME = "GeoDataFrame"  # stands for one in the report and in messages
AS_FRAMES = ("weights", "exclude")  # the options that may be one, and no path
OTHER_FRAME = LayerOptions(crs="set_crs()")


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


@overload
def run(frame: GeoDataFrame, column: str, *, pivot: str, **options: Any) -> dict[str, Result]: ...
@overload
def run(frame: GeoDataFrame, column: str | None = None, **options: Any) -> Result: ...
def run(
    frame: GeoDataFrame,
    column: str | None = None,
    *,
    cartogram: bool = True,
    density: bool = True,
    **options: Any,
) -> Result | dict[str, Result]:
    """Make the cartogram and the smooth density of the counts in one column of `frame`.

    `options` are those of `pycnocli run`, with underscores: `tolerance=1e-4`, `res=500`,
    `dst_crs="work"`. The frame is not changed, and no file is written. `equal=True` stands in
    place of `column`. With `pivot`, there is a Result for each of its values, in a dict.

    Raises InputError for a map or values that cannot be used, UsageError for impossible options,
    and PromiseError for a missed tolerance. Repairs and guesses are given as PycnocliWarning.
    """
    started, settings = time.perf_counter(), _options("run", options, SPECS)
    if not (cartogram or density):
        raise UsageError("there is nothing to compute; set cartogram=True or density=True")
    columns = settings.input.columns([] if column is None else [str(column)])
    with _working(settings) as notices:
        layer = Layer.from_frame(frame, src_crs=settings.input.src_crs, notices=notices)
        source = prepare(layer, columns, settings.input, notices, settings.work_crs, extras_of(settings))
        layers = _layers(options, notices)
        outcomes = compute(source, Wanted(cartogram, density), settings, notices, Progress(), layers)
        if missed := failures(outcomes):
            raise PromiseError(missed[0])

    report = make_report(source, outcomes, settings, notices, time.perf_counter() - started)
    results = {name: _result(frame, layer, source, outcome, report) for name, outcome in outcomes.items()}
    return results if settings.input.pivot else next(iter(results.values()))


def aggregate(
    frame: GeoDataFrame, zones: GeoDataFrame | str, columns: str | Sequence[str] = (), **options: Any
) -> GeoDataFrame:  # fmt: skip
    """Share the counts in `columns` of `frame` among `zones`, and give a copy of those with new columns.

    `zones` may also be H3 cells, as "h3:7". `options` are those of `pycnocli aggregate`, with
    underscores: `mean=["income"]` for columns that are no counts, `shares="cover"`, `min_coverage=0.9`.
    Errors and warnings are as in `run`.
    """
    import geopandas

    mean, shares = (_several(options.pop(name, None)) for name in ("mean", "shares"))
    wishes = ZoneOptions(mean, shares, options.pop("min_coverage", None))
    settings = _options("aggregate", options, AGGREGATE_OPTIONS)
    request = course.Request(_several(columns), wishes, settings)
    with _working(settings) as notices:
        units = Layer.from_frame(frame, src_crs=settings.input.src_crs, notices=notices)
        target, layers = _zones(zones, notices), _layers(options, notices)
        layer, moved = course.aggregate(units, target, request, layers, notices, Progress())

    if isinstance(zones, str):
        result = geopandas.GeoDataFrame({"h3": layer.values("h3")}, geometry=layer.shapes, crs=layer.crs)
    else:
        result = zones.copy()
    result[[column.name for column in moved]] = np.column_stack([column.values for column in moved])
    if fits := {column.name: column.weights for column in moved if column.weights}:
        result.attrs["weights"] = fits
    return result


@contextmanager
def _working(settings: Options) -> Iterator[Notices]:
    notices = Notices(settings.strict)
    try:
        with threads(settings.threads):
            yield notices
    finally:
        for message in notices.messages:
            warnings.warn(message, PycnocliWarning, stacklevel=4)  # past contextlib and our own function


def _zones(zones: GeoDataFrame | str, notices: Notices) -> Layer | int:
    if not isinstance(zones, str):
        return Layer.from_frame(zones, notices=notices.naming(OTHER_FRAME), source=f"the {FRAME} of zones")
    if (resolution := h3_resolution(zones)) is None:
        raise UsageError(f"zones are a {FRAME} or 'h3:RES', not {zones!r}; read a file with geopandas")
    return resolution


def _layers(given: Mapping[str, Any], notices: Notices) -> dict[str, Layer]:
    return {
        name: Layer.from_frame(
            frame.to_frame("geometry") if getattr(frame, "ndim", None) == 1 else frame,
            notices=notices.naming(OTHER_FRAME),
            polygons=name == "exclude",
            source=FRAME,
        )
        for name in AS_FRAMES
        if _is_frame(frame := given.get(name))
    }


def _is_frame(value: Any) -> TypeGuard[Any]:
    return value is not None and not isinstance(value, str | os.PathLike)


def _several(value: Any) -> tuple[str, ...]:
    """The values of a repeatable option, of which one will do."""
    if value is None:
        return ()
    return tuple(map(str, value if isinstance(value, Iterable) and not isinstance(value, str) else [value]))


def _result(
    frame: GeoDataFrame, layer: Layer, source: Source, outcome: Outcome, report: dict[str, Any]
) -> Result:
    from affine import Affine

    raster = outcome.density
    return Result(
        cartogram=_redrawn(frame, layer, source, outcome.cartogram) if outcome.cartogram else None,
        density=raster.values if raster else None,
        transform=Affine(raster.grid.dx, 0, raster.grid.x, 0, raster.grid.dy, raster.grid.y)
        if raster
        else None,
        crs=raster.crs if raster else None,
        report=report,
    )


def _options(function: str, given: dict[str, Any], names: Collection[str]) -> Options:
    known = {name for name in names if SPECS[name].in_api}
    for name in sorted(given.keys() - known):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    return Options.of(**{name: _plain(name, value) for name, value in given.items() if value is not None})


def _plain(name: str, value: Any) -> Any:
    """The value as the command line would give it, so that the report is JSON."""
    if name.endswith("_crs") and not isinstance(value, str):
        return parse_crs(value, name).to_wkt()
    if name == "bounds":
        return tuple(map(float, value))
    if DEFAULTS[name] == ():
        return _several(value)
    if name in AS_FRAMES and _is_frame(value):
        return FRAME
    if name == "weights_classes" and isinstance(value, Mapping):
        return ",".join(f"{code}={weight}" for code, weight in value.items())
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
