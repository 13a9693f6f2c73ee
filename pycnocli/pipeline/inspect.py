"""What a file holds, what is wrong with it, and how to run it, as plain values for JSON."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.errors import InputError, NestingError, Notices
from pycnocli.files.advice.columns import Numbers, likeliest_count, numbers_of
from pycnocli.files.advice.joins import Link, best_link
from pycnocli.files.advice.tables import Proposal, Survey
from pycnocli.files.crs import exact_code
from pycnocli.files.encoding import warn_of_guess
from pycnocli.files.sheets.read import may_be_table
from pycnocli.files.sheets.sheet import read_sheet
from pycnocli.files.tables.counts import numeric_columns, read_counts
from pycnocli.files.tables.join import join_table
from pycnocli.files.tables.numerals import PLAIN
from pycnocli.files.tables.parts import warn_of_parts
from pycnocli.files.tables.rows import typed
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.levels import one_level
from pycnocli.files.vector.read import list_layers, read_layer
from pycnocli.job import STANDARD
from pycnocli.options import flag
from pycnocli.options.input import InputOptions
from pycnocli.pipeline.source import place

Facts = dict[str, Any]

MOST_KEYS = 6  # that are listed for a table
FIGURES = ("total", "min", "max", "missing", "zeros")


@dataclass(frozen=True)
class _Table:
    path: str
    survey: Survey
    facts: Facts


def inspect_file(path: str, options: InputOptions, table: str | None = None) -> Facts:
    """A map's layers, each with its join to `table`; or else the table that is at `path`."""
    other = None if table is None else _read_table(table, options.encoding)
    try:
        return _inspect_map(path, options, other)
    except InputError as error:
        if other or not may_be_table(path):
            raise
        try:
            found = _read_table(path, options.encoding)
        except InputError:
            if Path(path).suffix.lower() in (".zip", ".gz"):
                raise error from None
            raise
    survey = found.survey
    key = next(iter(survey.keys), None)
    proposal = survey.proposal(key, None if key is None else survey.keys[key], survey.rows)
    join = "KEY" if key is None else f"KEY={survey.sheet.header[key]}"
    choice = _table_options(path, join, proposal) | {"encoding": options.encoding}
    command = _command("MAP", proposal.column, choice)
    return {
        "input": path,
        "layers": [],
        "table": found.facts | {"count": proposal.column},
        "command": command,
    }


def _inspect_map(path: str, options: InputOptions, table: _Table | None) -> Facts:
    """Every layer, or the one named. Only a file with no layer that can be read is an error."""
    names: list[str | None] = [options.layer]
    # A pipe can be read only once.
    if options.layer is None and path != STANDARD and (Path(path).is_file() or Path(path).is_dir()):
        names = [*list_layers(path, encoding=options.encoding)] or names
    needs_name = len(names) > 1 or options.layer is not None
    layers = [_inspect_layer(path, name, needs_name, options, table) for name in names]
    usable = [layer for layer in layers if layer["command"]]
    if not usable:
        raise InputError(layers[0]["errors"][0])

    def merit(layer: Facts) -> tuple[float, ...]:
        matched = layer["join"]["matched"] if layer["join"] else 0
        return (
            matched**2 / layer["features"],
            not layer["errors"],
            bool(layer["count"]),
            bool(layer["columns"]),
            layer["features"],
        )

    best = max(usable, key=merit)
    return {"input": path, "layers": layers, "table": table and table.facts, "command": best["command"]}


def _inspect_layer(
    path: str, name: str | None, needs_name: bool, options: InputOptions, table: _Table | None
) -> Facts:
    notices = Notices()
    errors: list[str] = []
    facts: Facts = {
        "name": name,
        **dict.fromkeys(("features", "vertices", "bounds", "crs", "plane", "count", "join", "command")),
        **{"columns": [], "other_columns": [], "warnings": notices.messages, "errors": errors},
    }
    choice: Facts = {key: getattr(options, key) for key in ("where", "src_crs", "encoding")}
    try:
        layer = whole = read_layer(path, layer=name, **choice, notices=notices, on_bad_crs=errors.append)
    except InputError as error:
        errors.append(str(error))
        return facts
    has_crs = not errors
    try:
        plane = place(layer, notices).plane
        facts["plane"] = _crs_name(plane.crs) if has_crs else None
    except InputError as error:
        errors.append(str(error))
        if isinstance(error, NestingError) and (level := one_level(layer)):
            choice["where"] = f"({options.where}) AND {level.where}" if options.where else level.where
            layer = layer.take(level.features)
    if absent := np.count_nonzero(shapely.is_missing(layer.shapes)):
        notices.warn(f"features with no polygon, whose counts will have no place: {absent:,}")

    numeric = numeric_columns(whole)
    choice |= {"layer": name if needs_name else None, "src_crs": options.src_crs if has_crs else "EPSG:CODE"}
    if table:
        choice |= _join(layer, table, options.encoding, facts, notices)
    elif count := _count(layer, numeric):
        facts["count"], choice["na_value"] = count.name, count.codes
        choice["unit_by"] = warn_of_parts(layer, count.name, count.values, notices)
    else:
        choice = {"table": "TABLE", "join": "KEY", **choice}
    return facts | {
        "features": len(whole),
        "vertices": int(shapely.get_num_coordinates(whole.shapes).sum()),
        "bounds": shapely.total_bounds(whole.shapes).tolist(),
        "crs": _crs_name(whole.crs) if has_crs else None,
        "columns": [_column(whole, column) for column in numeric],
        "other_columns": [column for column in whole.column_names() if column not in numeric],
        "command": _command(path, facts["count"], choice),
    }


def _crs_name(crs: pyproj.CRS) -> str:
    code = exact_code(crs)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


def _count(layer: Layer, names: list[str]) -> Numbers | None:
    columns = (numbers_of(name, layer.values(name), PLAIN, with_codes=True) for name in names)
    return likeliest_count(list(filter(None, columns)))


def _column(layer: Layer, name: str) -> Facts:
    """A numeric column's figures, and under "error" why `run` would refuse it."""
    numbers = numbers_of(name, layer.values(name), PLAIN, with_codes=False)
    facts = numbers.figures() if numbers else {"name": name, **dict.fromkeys(FIGURES)}
    try:
        read_counts(layer, name, Notices())
    except InputError as error:
        return facts | {"error": str(error)}
    return facts | {"error": None}


def _read_table(path: str, encoding: str | None) -> _Table:
    notices = Notices()
    sheet = read_sheet(path, lambda titles: 0, encoding=encoding, notices=notices)
    survey = Survey(sheet)
    if not survey.rows:
        raise InputError(f"{sheet.source} has no rows under its titles")
    keys = []
    for column, cells in islice(survey.keys.items(), MOST_KEYS):
        groups = survey.groups(cells, survey.rows)
        telling = [sheet.header[other] for other in survey.telling(column, groups)]
        most = max(map(len, groups))
        keys.append(
            {
                "name": sheet.header[column],
                "distinct": len(groups),
                "most_rows": most,
                "told_apart_by": telling,
            }
        )
    if sheet.guessed_encoding:
        used = [*sheet.header, *(cells[row] or "" for cells in survey.keys.values() for row in survey.rows)]
        warn_of_guess(sheet.source, sheet.guessed_encoding, " ".join(used), notices)
    facts = {
        "name": sheet.source,
        "rows": len(survey.rows),
        "columns": [each.figures() | {"na_values": list(each.codes)} for each in survey.numbers.values()],
        "other_columns": [title for k, title in enumerate(sheet.header) if title and k not in survey.numbers],
        "keys": keys,
        "warnings": notices.messages,
    }
    return _Table(path, survey, facts)


def _join(layer: Layer, table: _Table, encoding: str | None, facts: Facts, notices: Notices) -> Facts:
    """The options that join the table. What comes of them goes into `facts`."""
    survey = table.survey
    link = best_link(layer, survey)
    if link is None:
        facts["errors"].append(f"no column of {survey.sheet.source} matches one of {layer.source}")
        return {"table": table.path, "join": "KEY"}
    partners, title = set(link.partner.values()), survey.sheet.header[link.column]
    rows = [row for row in survey.rows if link.row_keys[row] in partners]
    proposal = survey.proposal(link.column, link.row_keys, rows)
    choice = _table_options(
        table.path, title if title == link.map_key else f"{link.map_key}={title}", proposal
    )
    choice |= {"key_pattern": link.pattern, "unit_by": link.map_key if _has_parts(layer, link) else None}
    facts["count"] = proposal.column
    facts["join"] = {
        "key": link.map_key,
        "table_key": title,
        "key_pattern": link.pattern,
        "features": len(layer),
        "matched": link.matched,
        "table_keys": len({link.row_keys[row] for row in survey.rows} - {None}),
    }
    if proposal.column and Path(table.path).is_file():  # and not a pipe, which is spent
        try:
            join_table(layer, [proposal.column], InputOptions(**choice, encoding=encoding), notices)
        except InputError as error:
            facts["errors"].append(str(error))
    return choice


def _has_parts(layer: Layer, link: Link) -> bool:
    """Features with one code are one unit. Those with one name may well be two."""
    return link.matched > len(link.partner) and link.map_key != layer.name_column()


def _table_options(path: str, join: str, proposal: Proposal) -> Facts:
    rows = {"table_where": proposal.where, "sum_rows": proposal.sum_rows}
    return {"table": path, "join": join, **rows, "na_value": proposal.na_values}


def _command(path: str, column: str | None, choice: Facts) -> str:
    words = ["pycnocli", "run", f"./{path}" if path.startswith("-") and path != STANDARD else path]
    words = [shlex.join([*words, "-c", column or "COLUMN"])]
    for name, value in choice.items():
        quote = typed if name.endswith("where") else shlex.quote
        for each in filter(None, value if isinstance(value, tuple) else [value]):
            words += [flag(name)] if each is True else [flag(name), quote(each)]
    if path == STANDARD:
        words += ["--cartogram", "cartogram.geojson", "--density", "density.tif"]
    return " ".join(words)
