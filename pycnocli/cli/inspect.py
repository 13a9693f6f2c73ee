"""pycnocli inspect"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click

from pycnocli.cli.options import FILE, field_options, json_option
from pycnocli.cli.terminal import table, terminal
from pycnocli.errors import listing
from pycnocli.options.input import InputOptions
from pycnocli.text import excerpt, printable

FIGURES = ("total", "min", "max", "missing", "zeros")


@click.command(short_help="Show a file's layers, CRS, columns and defects.")
@click.argument("source", metavar="INPUT", type=FILE)
@field_options("layer", "where", "src_crs", "encoding")
@json_option
def inspect(source: str, as_json: bool, **settings: Any) -> None:
    """Show the layers, CRS, usable columns and defects of INPUT, and a 'run' line to start from.

    The exit status is 0 whatever the defects, and 1 only if no layer of polygons can be read.
    """
    with terminal() as screen:
        from pycnocli.pipeline.inspect import inspect_file

        facts = inspect_file(source, InputOptions(**settings))
        screen.data(json.dumps(facts, indent=2) if as_json else "\n".join(map(printable, _lines(facts))))


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    for layer in facts["layers"]:
        yield f"Layer {layer['name'] or facts['input']}"
        yield from (f"  {line}" if line else "" for line in _layer_lines(layer))
        if len(facts["layers"]) > 1 and layer["command"]:
            yield f"  Run: {layer['command']}"
        yield ""
    yield "Start from:"
    yield f"  {facts['command']}"


def _layer_lines(layer: dict[str, Any]) -> Iterator[str]:
    if layer["features"] is not None:
        yield f"Features  {layer['features']:,}, with {layer['vertices']:,} vertices"
        yield f"Bounds    {' '.join(f'{edge:.8g}' for edge in layer['bounds'])}"
        yield f"CRS       {layer['crs'] or 'unknown'}"
        yield f"Plane     {layer['plane'] or 'unknown'}"
        yield ""
        rows = [
            [
                excerpt(each["name"]),
                *(_figure(each[key]) for key in FIGURES),
                "unusable" * bool(each["error"]),
            ]
            for each in layer["columns"]
        ]
        yield from table([["column", *FIGURES, ""], *rows]) if rows else ["No column holds numbers"]
        if layer["other_columns"]:
            yield f"Not numeric: {listing(map(excerpt, layer['other_columns']), most=30)}"
        yield ""
    yield from (f"Warning: {message}" for message in layer["warnings"])
    yield from (f"Error: {message}" for message in layer["errors"])
    if not layer["warnings"] and not layer["errors"]:
        yield "No defects"


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
