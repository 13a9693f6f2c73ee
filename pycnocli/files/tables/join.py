"""Join columns from a table to a map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.column_names import folded, free_name
from pycnocli.files.encoding import warn_of_guess
from pycnocli.files.sheets.sheet import Sheet, read_sheet
from pycnocli.files.tables.attributes import Attribute, Extra, map_column, parse_attribute
from pycnocli.files.tables.counts import as_floats, check_range
from pycnocli.files.tables.keys import keys_of, places
from pycnocli.files.tables.numerals import Number, parse_column
from pycnocli.files.tables.rows import (
    cell_texts,
    chosen_rows,
    data_rows,
    in_order,
    repeated_keys,
    typed,
    warn_of_totals,
)
from pycnocli.files.tables.unmatched import Pairing, account
from pycnocli.files.vector.layer import Layer
from pycnocli.options.input import InputOptions
from pycnocli.text import excerpt, quoted

MOST_PIVOTS = 2000  # more than five years of days; beyond it the column is surely no dimension


@dataclass(frozen=True)
class Joined:
    layer: Layer  # with the table's counts among its columns
    columns: list[str]  # to take the counts from: those asked for, or what --pivot makes of them
    # By the name asked for, then by each of `columns` if it differs among them, or else under None.
    attributes: dict[str, dict[str | None, Attribute]]
    titles: list[str]  # of all the table's columns
    figures: dict[str, Any]  # the report's `join`


@dataclass(frozen=True)
class _Slice:
    """The rows that make one column of the map: all, or those with one value of --pivot."""

    value: str | None
    rows: dict[str, list[int]]  # for each matched key of the table
    spare: list[int]  # with no feature


def join_table(
    layer: Layer,
    columns: Sequence[str],
    options: InputOptions,
    notices: Notices,
    extras: Sequence[Extra] = (),
) -> Joined:
    """Add `columns` from the table, unless only the map has them. A feature with no row gets null."""
    table = _Table.open(layer, columns, options, notices, extras)
    added: dict[str, list[Number | None]] = {}
    origins: dict[str, _Slice] = {}  # of each column of counts, by the name that it is asked for by
    titles: dict[str, str] = {}
    asked: list[str] = []
    spare, placed = {}, {}
    for name in columns:
        if name not in table.counts:
            asked.append(name)
            continue
        numbers = table.numbers(name)
        amounts = as_floats(numbers)
        for piece in table.slices_with(name, amounts):
            title = table.counts[name][1]
            if piece.value is not None:
                title = piece.value if len(columns) == 1 else f"{title}_{piece.value}"
            asked.append(name if piece.value is None else title)
            origins[asked[-1]], titles[asked[-1]] = piece, title
            sums = {key: _sum([numbers[row] for row in rows]) for key, rows in piece.rows.items()}
            added[title] = table.by_feature(sums)
            lost = [row for row in piece.spare if 0 <= amounts[row] < math.inf]
            spare[title] = lost, amounts[lost]
            placed[title] = float(np.nansum(as_floats(list(sums.values()))))
    figures = account(table.pairing, spare, placed, options.unmatched == "error", notices)
    layer, names = _add_columns(layer, added, table.sheet.source, notices)
    aliases = {**names, **{name: names[title] for name, title in titles.items()}}
    figures["left_out"] = {names[title]: lost for title, lost in figures["left_out"].items()}
    attributes = {
        extra.name: table.attribute(extra, origins) for extra in extras if extra.name in table.extras
    }
    layer = replace(layer, aliases={**layer.aliases, **aliases})
    return Joined(layer, asked, attributes, list(filter(None, table.sheet.header)), figures)


@dataclass(frozen=True)
class _Table:
    pairing: Pairing
    chosen: list[int]  # the rows that meet --table-where
    counts: dict[str, tuple[int, str]]  # from a name asked for to its column and title
    extras: dict[str, tuple[int, str]]
    pivot: int | None
    options: InputOptions
    notices: Notices

    @classmethod
    def open(
        cls,
        layer: Layer,
        columns: Sequence[str],
        options: InputOptions,
        notices: Notices,
        extras: Sequence[Extra],
    ) -> _Table:
        map_key, table_key = options.keys()
        keys = keys_of(map_column(layer, map_key, "--join KEY=TABLE_KEY")[1], options.key_pattern)
        # Names and groups are the map's if it has them. Numbers are the table's, like the counts.
        others = [
            extra.name
            for extra in extras
            if extra.is_numeric or extra.name in columns or not layer.columns_like(extra.name)
        ]
        sought = {folded(name) for name in (table_key, *columns, *others, options.pivot) if name}
        sheet = read_sheet(
            str(options.table),
            lambda titles: len(sought.intersection(map(folded, titles))),
            encoding=options.encoding,
            notices=notices,
        )
        sheet = replace(sheet, notation=sheet.notation.also_missing(options.na_value))
        key = sheet.find(table_key, f"name its key with --join {excerpt(map_key)}=TABLE_KEY")[0]
        found = {name: sheet.find(name, "") for name in others if sheet.columns_like(name)}
        is_used = bool(found) or any(map(sheet.columns_like, columns))
        counts = {
            name: sheet.find(name, "give -c one of those")
            for name in columns
            if sheet.columns_like(name) or not layer.columns_like(name) or not is_used or options.pivot
        }
        pivot = sheet.find(options.pivot, "give --pivot one of those")[0] if options.pivot else None
        if sheet.guessed_encoding:
            read = [key, *(column for column, _ in found.values()), *([] if pivot is None else [pivot])]
            used = [*(title for _, title in counts.values()), sheet.header[key]]
            rows = data_rows(sheet)
            used += [str(cells[row]) for cells in map(sheet.column, read) for row in rows]
            warn_of_guess(sheet.source, sheet.guessed_encoding, " ".join(used), notices)
        chosen = chosen_rows(sheet, options.table_where, notices)
        row_keys = _row_keys(
            sheet, key, chosen, [column for column, _ in counts.values()], options.key_pattern
        )
        table = cls(Pairing.of(layer, sheet, keys, row_keys), chosen, counts, found, pivot, options, notices)
        if counts or any(extra.kind == "counts" and extra.name in found for extra in extras):
            _refuse_shared_keys(table.pairing, map_key, options.unit_by)
        if counts and not options.sum_rows:
            groups = [(key, rows) for piece in table.slices for key, rows in piece.rows.items() if rows[1:]]
            if groups:
                raise repeated_keys(sheet, groups, table.measures)
        return table

    @property
    def sheet(self) -> Sheet:
        return self.pairing.sheet

    @property
    def measures(self) -> set[int]:
        return {column for column, _ in self.counts.values()}

    @cached_property
    def whole(self) -> _Slice:
        return self._slice(None, self.chosen)

    @cached_property
    def slices(self) -> list[_Slice]:
        if self.pivot is None:
            return [self.whole]
        cells, title = cell_texts(self.sheet, self.pivot), quoted(self.sheet.header[self.pivot])
        if blank := [row for row in self.matched if not cells[row]]:
            raise InputError(
                f"--pivot {title} is blank in {counted(len(blank), 'row')} of {self.sheet.source}, such as "
                f"{self.label(blank[0])}; fill them in, or leave them out with --table-where"
            )
        values = in_order(cells[row] for row in self.matched)
        if len(values) > MOST_PIVOTS:
            raise InputError(
                f"--pivot {title} has {len(values):,} values, and at most {MOST_PIVOTS:,} can be mapped; "
                "choose some with --table-where"
            )
        rows = places(cells[row] for row in self.chosen)
        return [self._slice(value, [self.chosen[k] for k in rows[value]]) for value in values]

    @cached_property
    def matched(self) -> list[int]:
        return sorted(row for rows in self.whole.rows.values() for row in rows)

    @cached_property
    def _partners(self) -> set[str]:
        return set(self.pairing.partner.values())

    def _slice(self, value: str | None, rows: list[int]) -> _Slice:
        piece = _Slice(value, {}, [])
        for row in rows:
            if (key := self.pairing.row_keys[row]) in self._partners:
                piece.rows.setdefault(str(key), []).append(row)
            elif row >= self.sheet.title_rows:
                piece.spare.append(row)
        return piece

    def label(self, row: int) -> str:
        return f"row {self.sheet.numbers[row]}"

    def by_feature(self, by_key: dict[str, Any]) -> list[Any]:
        partner = self.pairing.partner
        return [by_key.get(partner[key]) if key in partner else None for key in self.pairing.keys]

    def numbers(self, name: str) -> list[Number | None]:
        """The count in each row."""
        (column, title), notation = self.counts[name], self.sheet.notation
        stored, where = self.sheet.column(column), f"column {quoted(title)} of {self.sheet.source}"
        # The numbers of unmatched rows still show how the column is written. Their words do not matter.
        telling = {
            *self.matched,
            *(row for row in self.whole.spare if notation.number(stored[row]) is not None),
        }
        cells = [cell if row in telling else None for row, cell in enumerate(stored)]
        numbers = parse_column(cells, where, self.label, self.notices, notation)
        if all(numbers[row] is None for row in self.matched):
            raise InputError(
                f"{where} is blank in every row that matches the map; choose another column with -c, or if "
                "it holds formulas, save it from a spreadsheet so that their results are stored"
            )
        rows = self.matched
        amounts = as_floats([numbers[row] for row in rows])
        check_range(amounts, [cells[row] for row in rows], where, lambda k: self.label(rows[k]))
        return numbers

    def slices_with(self, name: str, amounts: np.ndarray) -> list[_Slice]:
        """The slices in which this column has something to map."""
        if self.options.sum_rows:
            groups = [rows for piece in self.slices for rows in piece.rows.values()]
            warn_of_totals(self.sheet, groups, self.measures, amounts, self.notices)
        if self.pivot is None:
            return self.slices
        full = [any(amounts[rows].sum() > 0 for rows in piece.rows.values()) for piece in self.slices]
        if any(full) and not all(full):
            empty = [piece.value for piece, is_full in zip(self.slices, full, strict=True) if not is_full]
            self.notices.warn(
                f"column {quoted(self.counts[name][1])} of {self.sheet.source} has nothing above 0 for "
                f"{listing(map(quoted, empty))}; --pivot passed over {'them' if empty[1:] else 'that'}"
            )
        return [piece for piece, is_full in zip(self.slices, full, strict=True) if is_full] or self.slices

    def attribute(self, extra: Extra, origins: dict[str, _Slice]) -> dict[str | None, Attribute]:
        """A further column by feature: one for all columns of counts if it can be, or else one for each."""
        (column, title), matched = self.extras[extra.name], set(self.matched)
        is_count = extra.kind == "counts" or column in self.measures
        stored = self.sheet.column(column) if is_count else self.sheet.shown(column)
        cells = [cell if row in matched else None for row, cell in enumerate(stored)]
        by_row = parse_attribute(
            extra, title, cells, self.sheet.source, self.label, self.sheet.notation, self.notices
        )
        is_summed = is_count and self.options.sum_rows and by_row.numbers is not None
        if self.pivot is None or (not is_count and not _discord(by_row, self.whole)):
            return {None: self._gathered(extra, by_row, self.whole, is_summed)}
        return {name: self._gathered(extra, by_row, piece, is_summed) for name, piece in origins.items()}

    def _gathered(self, extra: Extra, by_row: Attribute, piece: _Slice, is_summed: bool) -> Attribute:
        if not is_summed and (discord := _discord(by_row, piece)):
            key, one, other = discord
            summing = ", or add them up with --sum-rows" * (extra.kind == "counts")
            raise InputError(
                f"{extra.option} {quoted(by_row.name)} has several values for {quoted(key)} in "
                f"{self.sheet.source}: {quoted(by_row.texts[one])} in {self.label(one)} and "
                f"{quoted(by_row.texts[other])} in {self.label(other)}; "
                f"choose rows with --table-where{summing}"
            )
        first = {
            key: max(rows, key=lambda row: by_row.texts[row] is not None) for key, rows in piece.rows.items()
        }
        texts = self.by_feature({key: by_row.texts[row] for key, row in first.items()})
        if by_row.numbers is None:
            return Attribute(by_row.name, texts, None)
        chosen = piece.rows if is_summed else {key: [row] for key, row in first.items()}
        sums = self.by_feature({key: float(by_row.numbers[rows].sum()) for key, rows in chosen.items()})
        if is_summed:
            texts = keys_of(sums)
        return Attribute(by_row.name, texts, as_floats(sums))


def _row_keys(
    sheet: Sheet, key: int, chosen: list[int], counts: list[int], pattern: str | None
) -> list[str | None]:
    """Each chosen row's key. One that is merged down to a row with no counts was there for the looks."""
    stored, shown = keys_of(sheet.column(key), pattern), keys_of(sheet.shown(key), pattern)
    keys: list[str | None] = [None] * len(stored)
    for row in chosen:
        cells = sheet.rows[row]
        is_kept = stored[row] or any(keys_of(cells[column] for column in counts if column < len(cells)))
        keys[row] = shown[row] if is_kept else None
    return keys


def _sum(numbers: list[Number | None]) -> Number | None:
    known = [number for number in numbers if number is not None]
    if len(known) < len(numbers):
        return None
    return (
        sum(known) if all(isinstance(number, int) for number in known) else float(np.sum(known, dtype=float))
    )


def _discord(by_row: Attribute, piece: _Slice) -> tuple[str, int, int] | None:
    """A key whose rows have different values, and two such rows."""
    values = by_row.texts if by_row.numbers is None else keys_of(by_row.numbers.tolist())
    for key, rows in piece.rows.items():
        distinct = {values[row]: row for row in reversed(rows) if values[row] is not None}
        if len(distinct) > 1:
            one, other, *_ = sorted(distinct.values())
            return key, one, other
    return None


def _refuse_shared_keys(pairing: Pairing, map_key: str, unit_by: str | None) -> None:
    """Only the parts of one unit may have the same key."""
    layer, labels = pairing.layer, pairing.layer.labels()
    units = keys_of(map_column(layer, unit_by, "--unit-by")[1]) if unit_by else [None] * len(layer)
    repeats = []
    for key, (first, *rest) in places(pairing.keys).items():
        strangers = [other for other in rest if units[other] is None or units[other] != units[first]]
        if strangers and key in pairing.partner:
            repeats.append(f"{quoted(key)} in {labels[first]} and {labels[strangers[0]]}")
    if repeats:
        raise InputError(
            f"{layer.source} has duplicate keys, which would each get the whole count: "
            f"{listing(repeats, 3)}; if they are parts of one unit give --unit-by {typed(map_key)}, "
            "or else give --join a unique key"
        )


def _add_columns(
    layer: Layer, columns: dict[str, list[Any]], table: str, notices: Notices
) -> tuple[Layer, dict[str, str]]:
    """Add each column, beside any of the map's that has its name, and say what they are called."""
    own, names = layer.column_names(), {}
    new: dict[str, list[Any]] = {}
    for title, values in columns.items():
        names[title] = title
        if title in own and layer.values(title) == values:
            continue
        if title in own:
            names[title] = free_name(f"{title}_table", [*own, *columns, *new])
            notices.warn(
                f"{layer.source} has a column {quoted(title)} of its own, which stays as it is; "
                f"used the one from {table}, and added it as {quoted(names[title])}"
            )
        new[names[title]] = values
    return layer.with_columns(new), names
