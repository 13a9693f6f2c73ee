"""Read one layer of a map file, in whatever form it comes."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import folded
from pycnocli.files.sources import input_paths, map_files, source_name
from pycnocli.files.vector.dataset import Dataset, Request
from pycnocli.files.vector.layer import Layer
from pycnocli.text import excerpt, quoted

__all__ = ["input_paths", "list_layers", "read_layer"]


def read_layer(
    path: str | Path,
    *,
    layer: str | None = None,
    where: str | None = None,
    src_crs: Any = None,
    encoding: str | None = None,
    notices: Notices,
    polygons: bool = True,
    on_bad_crs: Callable[[str], None] | None = None,
    on_earth: bool = True,
) -> Layer:
    """The features at `path`, which is a file, a zip, a folder, or '-' for standard input.

    With `polygons`, each shape is a Polygon, a MultiPolygon or None, though not always a valid one.
    With `on_bad_crs`, a missing or wrong CRS is no error: that is told why, and the layer is in NOWHERE.
    Unless the layer must be `on_earth`, a projected CRS is not checked against its coordinates.
    """
    with _collector_paused(), _layers(path, encoding, notices) as layers:
        dataset, name = _choose(layers, layer, source_name(path), notices.options.layer, polygons)
        result = dataset.read(name, Request(where or None, src_crs, polygons, on_bad_crs, on_earth))
    if result.repeats:
        notices.warn(
            f"{result.source} uses the name {listing(map(quoted, dict.fromkeys(result.repeats.values())))} "
            f"more than once; kept the later as {listing(map(quoted, result.repeats))}"
        )
    return result


def list_layers(path: str | Path, *, encoding: str | None = None) -> list[str]:
    """The names that --layer accepts for `path`. Tables with no geometry are not among them."""
    with _collector_paused(), _layers(path, encoding, Notices()) as layers:
        return list(layers)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Parsing makes a list for each vertex, which the collector would search for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_Layers = dict[str, tuple[Dataset, str | None]]


@contextmanager
def _layers(path: str | Path, encoding: str | None, notices: Notices) -> Iterator[_Layers]:
    """Each layer at `path`, by the name that the user knows it by."""
    with map_files(path) as files, ExitStack() as cleanup:
        layers: _Layers = {}
        for file in files:
            dataset = Dataset(file, encoding, notices, cleanup)
            # In company, a GeoJSON file is not parsed, or warned about, unless it is the one chosen.
            is_plain = len(files) > 1 and file.path.suffix.lower() == ".geojson"
            names = [None] if is_plain else dataset.layer_names()
            for name in names:
                if len(files) == 1:
                    layers[name or file.name] = dataset, name
                else:
                    layers[file.name if len(names) == 1 else f"{file.name}/{name}"] = dataset, name
        yield layers


def _choose(
    layers: _Layers, wanted: str | None, source: str, option: str, polygons: bool
) -> tuple[Dataset, str | None]:
    if not layers:
        raise InputError(f"{source} has no layer with geometry; a table of counts goes with --table")
    names = listing(map(excerpt, layers), most=20)
    if wanted is None:
        fit = _with_polygons(layers) if polygons and len(layers) > 1 else list(layers)
        if len(fit) != 1:
            raise InputError(f"{source} has {len(layers)} layers: {names}; choose one with {option}")
        return layers[fit[0]]
    fitting = [wanted] if wanted in layers else [name for name in layers if folded(name) == folded(wanted)]
    if len(fitting) != 1:
        raise InputError(f"{source} has no layer {quoted(wanted)}; give {option} one of: {names}")
    return layers[fitting[0]]


def _with_polygons(layers: _Layers) -> list[str]:
    """The first two layers that may have polygons. Nothing is said of the files that are only looked into."""
    probes: dict[int, Dataset] = {}

    def probe(dataset: Dataset) -> Dataset:
        return probes.setdefault(id(dataset), replace(dataset, notices=Notices()))

    found = (title for title, (dataset, name) in layers.items() if probe(dataset).may_have_polygons(name))
    return list(islice(found, 2))
