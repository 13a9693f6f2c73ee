"""Moving columns from the units of one map to the zones of another, by way of the density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pycnocli.errors import LayerOptions, Notices, UsageError
from pycnocli.files.atomic import Outputs
from pycnocli.files.column_names import free_name
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer
from pycnocli.files.vector.write import write_layer
from pycnocli.job import STANDARD
from pycnocli.kernels import threads
from pycnocli.options import Options, flag
from pycnocli.options.zones import ZoneOptions, h3_resolution
from pycnocli.pipeline.aggregate.columns import Moved, Mover
from pycnocli.pipeline.aggregate.zones import lay_out
from pycnocli.pipeline.density.estimator import Estimator
from pycnocli.pipeline.density.weights import Layers, exclusion_of
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Extra, extras_of, prepare, read
from pycnocli.text import quoted

ZONE_OPTIONS = LayerOptions("--zones-layer", "--zones-crs", "a .cpg file or a UTF-8 copy")


@dataclass(frozen=True)
class Zones:
    """Where the zones are to be read from."""

    path: str  # or h3:RES
    layer: str | None = None
    crs: str | None = None


@dataclass(frozen=True)
class Request:
    """What is to be moved, and how."""

    columns: Sequence[str]  # of counts
    zones: ZoneOptions
    options: Options

    def __post_init__(self) -> None:
        if self.columns or self.options.input.equal:
            return
        if not self.zones.mean and not self.zones.shares:
            raise UsageError(
                "there is nothing to move; give -c for a count, --mean for an average, or --shares"
            )
        for name in ("weights", "part_of"):
            if getattr(self.options.density, name):
                raise UsageError(f"{flag(name)} spreads a count, and there is none; give -c, or leave it out")


def aggregate_files(
    path: str, zones: Zones, output: str, request: Request, notices: Notices, progress: Progress
) -> list[Moved]:  # fmt: skip
    """Write the zones with their new columns."""
    if path == zones.path == STANDARD:
        raise UsageError("only one of INPUT and ZONES can be standard input; give the other a path")
    if not output:
        raise UsageError("OUTPUT is empty; give the path of a file")
    options = request.options
    target: Layer | int | None = h3_resolution(zones.path)
    if target is not None and (zones.layer or zones.crs):
        raise UsageError("H3 cells have no layer or CRS to choose; leave out --zones-layer and --zones-crs")
    with Outputs() as outputs, threads(options.threads):
        outputs.check_writable([output], [path, *[zones.path] * (target is None), *options.paths().values()])
        progress.phase("reading", 0.0)
        if target is None:
            target = read_layer(
                zones.path, layer=zones.layer, src_crs=zones.crs, notices=notices.naming(ZONE_OPTIONS)
            )
        layer, moved = aggregate(read(path, options.input, notices), target, request, {}, notices, progress)
        progress.phase("writing", 0.9)
        for column in moved:
            layer = layer.with_column(column.name, column.values)
        write_layer(layer, outputs.stage(output), output, notices)
    return moved


def aggregate(
    units: Layer, zones: Layer | int, request: Request, layers: Layers, notices: Notices, progress: Progress
) -> tuple[Layer, list[Moved]]:  # fmt: skip
    """The zones, of a layer or a resolution of H3, and their new columns under names that are free."""
    options = request.options
    extras = [
        *extras_of(options),
        *(Extra("--mean", name, "numbers") for name in request.zones.mean),
        *(Extra("--shares", name, "any") for name in request.zones.shares),
    ]
    source = prepare(units, request.columns, options.input, notices, None, extras, for_zones=True).wholes
    estimator = Estimator(source, options, notices, layers, for_zones=True) if source.counts else None
    exclusion = estimator.exclusion if estimator else None
    if options.density.exclude and not estimator:
        exclusion = exclusion_of(source, options.density.exclude, layers, notices)
    progress.phase("overlaying", 0.15)
    layer, zoning = lay_out(source, zones, exclusion)
    progress.phase("density", 0.4)
    moved: list[Moved] = []
    for column in Mover(source, layer, zoning, request.zones, notices).columns(estimator):
        moved.append(replace(column, name=_free(column.name, layer, moved, notices)))
    return layer, moved


def _free(name: str, zones: Layer, moved: Sequence[Moved], notices: Notices) -> str:
    free = free_name(name, [*zones.column_names(), *(column.name for column in moved)])
    if free != name:
        defect = f"{zones.source} already has a column {quoted(name)}"
        notices.warn_or_refuse(defect, f"kept it, and called the new one {quoted(free)}", "rename it")
    return free
