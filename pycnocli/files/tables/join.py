"""Join columns of counts from a table to a map."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycnocli.errors import InputError, Notices, UsageError, counted, listing
from pycnocli.files.column_names import folded, free_name
from pycnocli.files.encoding import warn_of_guess
from pycnocli.files.tables.keys import key_text, match_keys
from pycnocli.files.tables.numerals import Number, is_missing, is_number, parse_column
from pycnocli.files.tables.sheets import Sheet, read_sheet
from pycnocli.files.vector.layer import Layer
from pycnocli.text import excerpt, quoted


def join_table(
    layer: Layer,
    path: str | Path,
    join: str,
    columns: Sequence[str],
    *,
    encoding: str | None = None,
    notices: Notices,
) -> Layer:
    """`layer` with `columns` added from the table at `path`, where `join` is KEY or KEY=TABLE_KEY.

    A feature with no row gets null. Of several columns, one that only the map has is left to the map.
    """
    map_key, equals, table_key = join.partition("=")
    if not map_key.strip() or (equals and not table_key.strip()):
        raise UsageError(f"--join {quoted(join)} must be KEY, or KEY=TABLE_KEY where the two names differ")
    table_key = table_key or map_key
    keys = _map_keys(layer, map_key)

    def rate(titles: list[str]) -> int:
        return sum(bool(_titled(name, titles)) for name in (table_key, *columns))

    sheet = read_sheet(path, rate, encoding=encoding, notices=notices)
    key_title = _find_title(sheet, table_key, f"name its key with --join {excerpt(map_key)}=TABLE_KEY")
    in_table = [name for name in columns if _titled(name, sheet.header)]
    wanted = [name for name in columns if name in in_table or not layer.columns_like(name)]
    titles = {
        name: _find_title(sheet, name, "give -c one of those") for name in (wanted if in_table else columns)
    }
    if sheet.guessed_encoding:
        used = " ".join(map(str, [key_title, *titles.values(), *sheet.column(key_title)]))
        warn_of_guess(sheet.source, sheet.guessed_encoding, used, notices)
    rows = _pair_rows(layer, keys, sheet, key_title, list(titles.values()), notices)
    for title in dict.fromkeys(titles.values()):
        layer, name = _add_column(layer, title, _numbers(sheet, title, rows, notices), sheet.source, notices)
        aliases = {asked: name for asked in (title, *titles) if titles.get(asked, title) == title}
        layer = replace(layer, aliases={**layer.aliases, **aliases})
    return layer


def _map_keys(layer: Layer, key: str) -> list[str | None]:
    names = layer.column_names()
    fitting = layer.columns_like(key)
    has_ids = any(each is not None for each in layer.ids())
    if len(fitting) == 1:
        return list(map(key_text, layer.values(fitting[0])))
    if not fitting and has_ids and folded(key) in ("id", folded(layer.id_name)):
        return list(map(key_text, layer.ids()))
    choices = fitting or ([layer.id_name] if has_ids and layer.id_name not in names else []) + names
    problem = "several columns that could be" if fitting else "no column"
    raise InputError(
        f"{layer.source} has {problem} {quoted(key)}; give --join KEY=TABLE_KEY with KEY one of: "
        f"{listing(map(excerpt, choices), most=20) or 'none'}"
    )


def _titled(name: str, header: list[str]) -> list[str]:
    exact = [title for title in header if title == name]
    return exact or [title for title in header if title and folded(title) == folded(name)]


def _find_title(sheet: Sheet, name: str, remedy: str) -> str:
    fitting = _titled(name, sheet.header)
    if len(fitting) > 1:
        raise InputError(
            f"{sheet.source} has {len(fitting)} columns named {quoted(name)}; rename all but one"
        )
    if not fitting:
        titles = listing(map(excerpt, filter(None, sheet.header)), most=20)
        if sheet.guessed_encoding:
            remedy += ", or give --encoding"
        raise InputError(f"{sheet.source} has no column {quoted(name)}, only {titles}; {remedy}")
    return fitting[0]


def _pair_rows(
    layer: Layer, keys: list[str | None], sheet: Sheet, key_title: str, titles: list[str], notices: Notices
) -> list[int | None]:
    """Each feature's row in the table."""
    labels = layer.labels()
    has_count = [any(map(is_number, cells)) for cells in zip(*map(sheet.column, titles), strict=True)]
    row_keys = list(map(key_text, sheet.column(key_title)))
    features, rows = _places(keys), _places(row_keys)
    pairs = match_keys(features, rows)
    if not pairs:
        raise InputError(
            f"no key of {sheet.source} ({listing(map(quoted, rows), most=3) or 'none'}) matches one of "
            f"{layer.source} ({listing(map(quoted, features), most=3) or 'none'}); check --join KEY=TABLE_KEY"
        )
    used = set(pairs.values())
    # Notes under the table have no count, and may say the same thing twice.
    counting = {key: found for key, found in rows.items() if key in used or any(has_count[i] for i in found)}
    if repeats := _repeats(counting, lambda row: f"row {sheet.numbers[row]}"):
        raise InputError(f"{sheet.source} has duplicate keys: {repeats}; keep one row for each")
    if repeats := _repeats({key: features[key] for key in features if key in pairs}, labels.__getitem__):
        raise InputError(
            f"{layer.source} has duplicate keys, which would each get the whole count: {repeats}; "
            "give --join a unique key, or merge those features"
        )

    if lonely := [index for index, key in enumerate(keys) if key not in pairs]:
        shown = (f"{quoted(keys[index] or '')} of {labels[index]}" for index in lonely)
        notices.warn(
            f"{sheet.source} has no row for {counted(len(lonely), 'feature')}: {listing(shown, most=10)}"
        )
    if spare := [row for row, key in enumerate(row_keys) if key not in used and has_count[row]]:
        shown = (f"{quoted(row_keys[row] or '')} (row {sheet.numbers[row]})" for row in spare)
        notices.warn(
            f"{layer.source} has no feature for {counted(len(spare), 'row')} of {sheet.source}, "
            f"left out: {listing(shown, most=10)}"
        )
    return [rows[pairs[key]][0] if key in pairs else None for key in keys]


def _places(keys: list[str | None]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for index, key in enumerate(keys):
        if key is not None:
            places[key].append(index)
    return dict(places)


def _repeats(places: dict[str, list[int]], label: Callable[[int], str]) -> str:
    repeated = ((key, found) for key, found in places.items() if len(found) > 1)
    return listing(
        (f"{quoted(key)} in {label(found[0])} and {label(found[1])}" for key, found in repeated), most=3
    )


def _numbers(sheet: Sheet, title: str, rows: list[int | None], notices: Notices) -> list[Number | None]:
    """The column's number for each feature."""
    used = set(rows)
    # The numbers of unmatched rows still show how the column is written. Their words do not matter.
    cells = [cell if row in used or is_number(cell) else None for row, cell in enumerate(sheet.column(title))]
    where = f"column {quoted(title)} of {sheet.source}"
    if all(is_missing(cells[row]) for row in used if row is not None):
        raise InputError(
            f"{where} is blank in every row that matches the map; choose another column with -c, or if "
            "it holds formulas, save it from a spreadsheet so that their results are stored"
        )
    numbers = parse_column(
        cells, where, lambda row: f"row {sheet.numbers[row]}", notices, usual_decimal=sheet.usual_decimal
    )
    return [None if row is None else numbers[row] for row in rows]


def _add_column(
    layer: Layer, title: str, values: list[Any], table: str, notices: Notices
) -> tuple[Layer, str]:
    """Add a column, beside any of the map's that has its name, and say what it is called."""
    if title not in layer.column_names():
        return layer.with_column(title, values), title
    if layer.values(title) == values:
        return layer, title
    name = free_name(f"{title}_table", layer.column_names())
    notices.warn(
        f"{layer.source} has a column {quoted(title)} of its own, which stays as it is; "
        f"used the one from {table}, and added it as {quoted(name)}"
    )
    return layer.with_column(name, values), name
