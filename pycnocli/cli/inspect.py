"""pycnocli inspect"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click

from pycnocli.cli.options import FILE, field_options, json_option
from pycnocli.cli.terminal import table, terminal
from pycnocli.errors import counted, listing
from pycnocli.options.input import InputOptions
from pycnocli.text import excerpt, printable, quoted

FIGURES = ("total", "min", "max", "missing", "zeros")


@click.command(short_help="Show what a map or a table holds, and how to run it.")
@click.argument("source", metavar="INPUT", type=FILE)
@field_options("layer", "where", "src_crs", "encoding")
@click.option("--table", "counts", metavar="FILE", type=FILE, help="Work out how this table joins the map.")
@json_option
def inspect(source: str, counts: str | None, as_json: bool, **settings: Any) -> None:
    """Show the layers, CRS, usable columns and defects of INPUT, and a 'run' line to start from.

    INPUT may also be a table, whose columns and keys are shown. The exit status is 0 whatever the
    defects, and 1 only if neither a layer of polygons nor a table can be read.
    """
    with terminal() as screen:
        from pycnocli.pipeline.inspect import inspect_file

        facts = inspect_file(source, InputOptions(**settings), counts)
        screen.data(json.dumps(facts, indent=2) if as_json else "\n".join(map(printable, _lines(facts))))


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    if facts["table"]:
        yield f"Table {facts['table']['name']}"
        yield from (f"  {line}" if line else "" for line in _table_lines(facts["table"]))
        yield ""
    for layer in facts["layers"]:
        yield f"Layer {layer['name'] or facts['input']}"
        yield from (f"  {line}" if line else "" for line in _layer_lines(layer))
        if len(facts["layers"]) > 1 and layer["command"]:
            yield f"  Run: {layer['command']}"
        yield ""
    yield "Start from:"
    yield f"  {facts['command']}"


def _table_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"Rows      {facts['rows']:,}"
    yield ""
    yield from _column_lines(facts)
    for key in facts["keys"]:
        rows = "one row each" if key["most_rows"] == 1 else f"up to {key['most_rows']:,} rows each"
        telling = f", told apart by {listing(map(quoted, key['told_apart_by']))}" * bool(key["told_apart_by"])
        yield f"Key?      {quoted(key['name'])}: {counted(key['distinct'], 'value')}, {rows}{telling}"
    if not facts["keys"]:
        yield "No column looks like a key"
    if not facts.get("count", True):
        yield "No column looks like a count; choose one with -c"
    yield from (f"Warning: {message}" for message in facts["warnings"])


def _column_lines(facts: dict[str, Any]) -> Iterator[str]:
    rows = [
        [
            excerpt(each["name"]),
            *(_figure(each[key]) for key in FIGURES),
            "unusable" * bool(each.get("error")),
        ]
        for each in facts["columns"]
    ]
    yield from table([["column", *FIGURES, ""], *rows]) if rows else ["No column holds numbers"]
    if facts["other_columns"]:
        yield f"Not numeric: {listing(map(excerpt, facts['other_columns']), most=30)}"
    yield ""


def _layer_lines(layer: dict[str, Any]) -> Iterator[str]:
    if layer["features"] is not None:
        yield f"Features  {layer['features']:,}, with {layer['vertices']:,} vertices"
        yield f"Bounds    {' '.join(f'{edge:.8g}' for edge in layer['bounds'])}"
        yield f"CRS       {layer['crs'] or 'unknown'}"
        yield f"Plane     {layer['plane'] or 'unknown'}"
        yield ""
        yield from _column_lines(layer)
        if join := layer["join"]:
            yield (
                f"Join      {quoted(join['key'])} to {quoted(join['table_key'])}: {join['matched']:,} of "
                f"{counted(join['features'], 'feature')} match, among {counted(join['table_keys'], 'key')}"
            )
        if not layer["count"]:
            yield "No column looks like a count; choose one with -c, join a --table, or give --equal"
    yield from (f"Warning: {message}" for message in layer["warnings"])
    yield from (f"Error: {message}" for message in layer["errors"])
    if not layer["warnings"] and not layer["errors"]:
        yield "No defects"


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
