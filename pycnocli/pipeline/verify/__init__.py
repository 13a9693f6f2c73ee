"""Measure finished files against their input. Of a run's report only the plane and options are believed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.crs import parse_crs
from pycnocli.files.rasters.read_density import DensityFile, read_density
from pycnocli.files.report import read_report
from pycnocli.files.sources import source_name
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer
from pycnocli.job import Job
from pycnocli.kernels import threads
from pycnocli.options import DEFAULTS, SPECS, Options
from pycnocli.options.input import ABOUT_A_TABLE
from pycnocli.pipeline.source import Source, extras_of, prepare, read
from pycnocli.pipeline.verify.cartogram import check_cartogram
from pycnocli.pipeline.verify.check import Check, Findings, none_of
from pycnocli.pipeline.verify.density import check_density
from pycnocli.pipeline.verify.features import check_properties

Verdict = dict[str, Any]


def verify_files(job: Job, typed: Mapping[str, Any], notices: Notices) -> Verdict:
    """Check the files in `job.targets`. Options that were `typed` take the place of the report's."""
    files = job.targets
    learnt, plane = _learn(files.report) if files.report else ({}, None)
    options = _options(learnt | ({"equal": False} if job.columns else {}), typed)
    job = replace(job, columns=options.input.columns(job.columns))
    with threads(None):
        layer = read(job.input, options.input, notices)
        source = prepare(layer, job.columns, options.input, notices, options.work_crs, extras_of(options))
        given = _Input(layer, job.columns, options, source, plane)
        columns = list(source.counts)
        job = replace(job, columns=tuple(columns)) if options.input.pivot else job
        raster = read_density(files.density, columns) if files.density else None
        outputs = []
        for asked, column in zip(job.columns, columns, strict=True):
            if path := job.path("cartogram", asked):
                outputs.append(_output("cartogram", path, column, _cartogram(given, column, path, raster)))
            if raster and files.density:
                outputs.append(_output("density", files.density, column, _density(given, column, raster)))
    return {"ok": all(output["ok"] for output in outputs), "outputs": outputs}


def _options(learnt: Mapping[str, Any], typed: Mapping[str, Any]) -> Options:
    if learnt.get("join") and not typed.get("table"):
        if any(learnt.get(name) for name in ABOUT_A_TABLE):
            raise UsageError("the run took its counts from a table; give that --table again")
        learnt = {**learnt, "join": None}
    return Options.of(**{**learnt, **typed})


def _learn(path: str) -> tuple[dict[str, Any], pyproj.CRS]:
    """The options that change the promises, and the plane. No file that a report names is opened."""
    report = read_report(path)
    given = {name: report["options"].get(name) for name, spec in SPECS.items() if spec.is_promised}
    try:
        learnt = {name: _typed(name, value) for name, value in given.items() if value is not None}
        Options.of(**learnt, table=learnt.get("join"))  # which stands in for the path
        return learnt, parse_crs(report["crs"], "its crs")
    except UsageError as error:
        raise InputError(f"{source_name(path)} is not a report that 'run' wrote: {error}") from None


def _typed(name: str, value: Any) -> Any:
    is_repeated, kind = DEFAULTS[name] == (), SPECS[name].kind
    wanted: Any = list if is_repeated else int | float if kind is float else kind
    if not isinstance(value, wanted):
        raise UsageError(f"its {name} is of the wrong type")
    return tuple(map(str, value)) if is_repeated else value


@dataclass(frozen=True)
class _Input:
    layer: Layer
    columns: tuple[str, ...]
    options: Options
    source: Source  # on the plane that `run` chooses with these options
    reported: pyproj.CRS | None

    def planes(self, *evident: pyproj.CRS) -> Iterator[Source]:
        """The input on the report's plane. With no report, on each that the run may have used.

        That is our own choice, or else one that is evident from the files: a --work-crs and the CRS
        of --like or --dst-crs look alike there.
        """
        if self.reported is None:
            yield self.source
            yield from filter(None, map(self._on_other, evident))
        else:  # with insets the report has the plane of the largest, which follows from the input
            has_insets = self.options.cartogram.inset_by or self.options.cartogram.insets
            yield (None if has_insets else self._on_other(self.reported)) or self.source

    def _on_other(self, crs: pyproj.CRS) -> Source | None:
        if not crs.is_projected or crs.equals(self.source.plane.crs, ignore_axis_order=True):
            return None
        try:
            extras = extras_of(self.options)
            return prepare(self.layer, self.columns, self.options.input, Notices(), crs.to_wkt(), extras)
        except (InputError, UsageError):
            return None


def _best(attempts: Iterable[Findings]) -> Findings:
    """The first with nothing broken, or else the first with least."""
    tried = []
    for findings in attempts:
        if not findings.broken:
            return findings
        tried.append(findings)
    return min(tried, key=lambda findings: findings.broken)


def _cartogram(given: _Input, column: str, path: str, raster: DensityFile | None) -> Findings:
    if path.lower().endswith(".svg"):
        raise UsageError("an SVG is a drawing, and has no columns; write another format to verify it")
    drawn, layer = read_layer(path, notices=Notices(), on_earth=False), given.source.layer
    if len(drawn) != len(layer):
        note = f"The input has {len(layer):,} features and the cartogram {len(drawn):,}"
        return Findings([Check("features_added_or_lost", abs(len(drawn) - len(layer)), 0)], [note])
    invented = ~shapely.is_missing(drawn.shapes) & ~np.isin(np.arange(len(layer)), given.source.features)
    features = [
        none_of("features_added_or_lost", invented, layer.labels().__getitem__),
        check_properties(layer, drawn, path),
    ]
    sources = given.planes(*([raster.crs] if raster else []), drawn.crs)
    geometry = _best(check_cartogram(source, column, drawn, given.options.cartogram) for source in sources)
    return Findings(features + geometry.checks, geometry.notes)


def _density(given: _Input, column: str, raster: DensityFile) -> Findings:
    # No density is drawn on a plane that is not area-true, so such a guess must not excuse a raster.
    sources = (each for each in given.planes(raster.crs) if each.plane.area_true or given.reported)
    return _best(check_density(source.wholes, column, raster, given.options.density) for source in sources)


def _output(kind: str, path: str, column: str, findings: Findings) -> Verdict:
    return {
        "kind": kind,
        "file": path,
        "column": column,
        "ok": not findings.broken,
        "checks": {
            check.name: {
                "figure": check.figure if math.isfinite(check.figure) else None,
                "limit": check.limit,
                "ok": check.holds,
                "units": check.failing,
                "worst": check.worst,
            }
            for check in findings.checks
        },
        "notes": findings.notes,
    }
