"""Measure finished files against their input. Of a run's report only the plane and options are believed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.crs import parse_crs
from pycnocli.files.finished import FinishedRaster, read_density, read_report
from pycnocli.files.layer import Layer
from pycnocli.files.sources import source_name
from pycnocli.files.vector import read_layer
from pycnocli.job import Job
from pycnocli.kernels import threads
from pycnocli.options import Options
from pycnocli.pipeline.source import Source, prepare, read
from pycnocli.pipeline.verify.cartogram import check_cartogram
from pycnocli.pipeline.verify.check import Check, none_of
from pycnocli.pipeline.verify.density import check_density
from pycnocli.pipeline.verify.features import check_properties

Verdict = dict[str, Any]

# The options of a run that change what its files promise, with their types in JSON. No file that a
# report names is opened, so --table is not among them.
LEARNT: dict[str, Any] = {
    **dict.fromkeys(("layer", "where", "src_crs", "encoding", "missing", "work_crs", "inset_by"), str),
    **dict.fromkeys(("tolerance", "zero_area", "min_share", "km2_per_count"), int | float),
    "co": list,
}


def verify_files(job: Job, typed: Mapping[str, Any], notices: Notices) -> Verdict:
    """Check the files in `job.targets`. Options that were `typed` take the place of the report's."""
    files = job.targets
    learnt, plane = _learn(files.report) if files.report else ({}, None)
    options = Options(**{**learnt, **typed})
    with threads(None):
        given = _Input(read(job.input, options, notices), job.columns, options, notices)
        columns = list(given.source.counts)
        raster = read_density(files.density, columns) if files.density else None
        outputs = []
        for asked, column in zip(job.columns, columns, strict=True):
            if path := job.path("cartogram", asked):
                outputs.append(_cartogram(given, column, path, plane, raster))
            if raster and files.density:
                outputs.append(_density(given, column, files.density, raster))
    return {"ok": all(output["ok"] for output in outputs), "outputs": outputs}


def _learn(path: str) -> tuple[dict[str, Any], pyproj.CRS]:
    report = read_report(path)
    learnt = {name: value for name in LEARNT if (value := report["options"].get(name)) is not None}
    try:
        if wrong := [name for name, value in learnt.items() if not isinstance(value, LEARNT[name])]:
            raise UsageError(f"its {wrong[0]} is of the wrong type")
        learnt["co"] = tuple(map(str, learnt.get("co", ())))
        Options(**learnt)
        return learnt, parse_crs(report["crs"], "its crs")
    except UsageError as error:
        raise InputError(f"{source_name(path)} is not a report that 'run' wrote: {error}") from None


@dataclass
class _Input:
    """The input, put on a plane as `run` does it, and on others when they are asked for."""

    layer: Layer
    columns: tuple[str, ...]
    options: Options
    notices: Notices
    _sources: list[Source] = field(init=False)

    def __post_init__(self) -> None:
        self._sources = [prepare(self.layer, self.columns, self.options, self.notices)]

    @property
    def source(self) -> Source:
        return self._sources[0]

    def on(self, crs: pyproj.CRS) -> Source | None:
        """None if `crs` is no plane for this map."""
        for source in self._sources:
            if source.plane.crs.equals(crs, ignore_axis_order=True):
                return source
        if not crs.is_projected:
            return None
        try:
            options = replace(self.options, work_crs=crs.to_wkt())
            self._sources.append(prepare(self.layer, self.columns, options, Notices()))
        except (InputError, UsageError):
            return None
        return self._sources[-1]


def _cartogram(
    given: _Input, column: str, path: str, plane: pyproj.CRS | None, raster: FinishedRaster | None
) -> Verdict:
    drawn, layer = read_layer(path, notices=Notices()), given.source.layer
    if len(drawn) != len(layer):
        note = f"The input has {len(layer):,} features and the cartogram {len(drawn):,}"
        check = Check("features_added_or_lost", abs(len(drawn) - len(layer)), 0)
        return _output("cartogram", path, column, [check], [note])

    attempts = []
    for source in _planes(given, drawn, plane, raster):
        checks = check_cartogram(source, column, drawn, given.options)
        attempts.append((sum(not check.holds for check in checks), checks, source))
        if all(check.holds for check in checks):
            break
    _, checks, source = min(attempts, key=lambda attempt: attempt[0])
    invented = ~shapely.is_missing(drawn.shapes) & ~np.isin(np.arange(len(layer)), source.features)
    features = [
        none_of("features_added_or_lost", invented, layer.labels().__getitem__),
        check_properties(layer, drawn, path),
    ]
    note = f"Measured on {source.plane.crs.name}" + (
        "" if source.plane.area_true else ", which is not area-true"
    )
    return _output("cartogram", path, column, features + checks, [note])


def _planes(
    given: _Input, drawn: Layer, reported: pyproj.CRS | None, raster: FinishedRaster | None
) -> Iterator[Source]:
    """The report's plane. Failing that, each that the run may have used, the likeliest first."""
    if reported is not None and (source := given.on(reported)):
        yield source
        return
    if raster and (source := given.on(raster.crs)) and source.plane.area_true and source is not given.source:
        yield source
    yield given.source
    if (source := given.on(drawn.crs)) and source is not given.source:
        yield source


def _density(given: _Input, column: str, path: str, raster: FinishedRaster) -> Verdict:
    source = given.on(raster.crs) or given.source
    return _output("density", path, column, *check_density(source, column, raster, given.options))


def _output(kind: str, path: str, column: str, checks: list[Check], notes: list[str]) -> Verdict:
    return {
        "kind": kind,
        "file": path,
        "column": column,
        "ok": all(check.holds for check in checks),
        "checks": {
            check.name: {
                "figure": check.figure if math.isfinite(check.figure) else None,
                "limit": check.limit,
                "ok": check.holds,
                "units": check.failing,
                "worst": check.worst,
            }
            for check in checks
        },
        "notes": notes,
    }
