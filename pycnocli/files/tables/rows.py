"""The rows of a long table: choosing some, sorting them by a column, and telling those of one key apart."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files import where
from pycnocli.files.column_names import distinct_names
from pycnocli.files.sheets.page import is_blank
from pycnocli.files.sheets.sheet import Sheet
from pycnocli.files.tables.keys import key_text
from pycnocli.text import excerpt, printable, quoted

_SAMPLE_ROWS = 10_000  # enough to see which columns tell rows apart
_FULL_ENOUGH = 0.8  # of the rows of the commonest value; the very latest year is often only begun
_TOTAL = re.compile(
    r"_?t|tot(al[ekt]?|aal)?|all|both|(total|all|both) .*|insgesamt|zusammen|ensemble|ogółem|celkem|ukupno",
    re.IGNORECASE,
)
_TOTAL_ROUNDING = 1e-3  # offices round each figure, and count some people under no heading


def data_rows(sheet: Sheet) -> list[int]:
    """All but the notes under the table, which fill only their first cell."""
    rows = [k for k, row in enumerate(sheet.rows) if not all(map(is_blank, row[1:]))]
    return rows or list(range(len(sheet.rows)))


def chosen_rows(sheet: Sheet, condition: str | None, notices: Notices) -> list[int]:
    """The rows that meet --table-where."""
    if not condition:
        return list(range(len(sheet.rows)))
    names = distinct_names(sheet.header)
    rows = data_rows(sheet)

    def values(name: str) -> list[Any]:
        cells = sheet.shown(names.index(name))
        return [cells[k].strip() if isinstance(cells[k], str) else cells[k] for k in rows]

    def find(name: str) -> list[str]:
        return [names[sheet.find(name, "")[0]]] if sheet.columns_like(name) else []

    titles = list(filter(None, sheet.header))
    columns = where.Columns(sheet.source, titles, values, len(rows), sheet.notation, find)
    chosen = where.select(condition, columns, "--table-where", notices)
    if not chosen.size:
        named = [name for name in titles if re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", condition)]
        held = (f"; {quoted(name)} has {_some(map(key_text, values(name)))}" for name in named[:3])
        raise InputError(f"no row of {sheet.source} meets --table-where {quoted(condition)}{''.join(held)}")
    return [rows[k] for k in chosen.tolist()]


def cell_texts(sheet: Sheet, column: int) -> list[str]:
    return [(key_text(cell) or "").strip() for cell in sheet.shown(column)]


def in_order(values: Iterable[str]) -> list[str]:
    """Years, dates and other values that start with a number ascend. Words keep the table's order."""
    distinct = list(dict.fromkeys(values))
    if all(re.fullmatch(r"-?\d{1,15}(\.\d+)?", value) for value in distinct):
        return sorted(distinct, key=float)
    if all(re.match(r"\d{4}(\D|$)", value) for value in distinct):
        return sorted(distinct, key=lambda text: re.sub(r"\d+", lambda digits: digits[0].zfill(9), text))
    return distinct


def _some(values: Iterable[str | None]) -> str:
    shown = [excerpt(value, 30) for value in in_order(filter(None, values))]
    return ", ".join(shown if len(shown) <= 6 else [*shown[:3], "...", *shown[-2:]]) or "only blanks"


def telling_columns(sheet: Sheet, groups: Iterable[Sequence[int]], measures: Collection[int]) -> list[int]:
    """The fewest columns that tell apart the rows within each group: the year, say, and not its flags."""
    sample: list[Sequence[int]] = []
    for group in groups:
        if len(group) > 1 and sum(map(len, sample)) < _SAMPLE_ROWS:
            sample.append(group[:_SAMPLE_ROWS])
    rows = [row for group in sample for row in group]
    owner = np.repeat(np.arange(len(sample)), [len(group) for group in sample])
    codes = {}
    for column, title in enumerate(sheet.header):
        if title and column not in measures and rows:
            shown = sheet.shown(column)
            values, code = np.unique([excerpt(shown[row], 200) for row in rows], return_inverse=True)
            # A measure has new values for each key, and a year has the same ones again.
            if 1 < len(values) <= 2 * max(map(len, sample)):
                codes[column] = code

    def kinds(columns: Iterable[int]) -> int:
        joint = owner
        for column in columns:
            joint = np.unique(joint * len(rows) + codes[column], return_inverse=True)[1]
        return int(joint.max(initial=0))

    def doubt(column: int) -> tuple[bool, int, int]:
        cells = sheet.shown(column)
        return any(is_blank(cells[row]) for row in rows), int(codes[column].max()), column

    kept, most = set(codes), kinds(codes)
    for column in sorted(codes, key=doubt, reverse=True):
        if kinds(kept - {column}) == most:
            kept.remove(column)
    return sorted(kept)


def one_row_each(sheet: Sheet, rows: Iterable[int], columns: Sequence[int]) -> str:
    """A condition on `columns` that some of `rows` meet: a total if there is one, and the latest year."""
    remaining, terms = list(rows), []
    for column in columns:
        cells = cell_texts(sheet, column)
        times = Counter(cells[row] for row in remaining)
        values = in_order(value for value in times if times[value] >= _FULL_ENOUGH * max(times.values()))
        is_timely = all(re.match(r"-?\d", value) for value in values) and re.match(r"\d{4}", values[-1])
        value = next(filter(_TOTAL.fullmatch, values), values[-1] if is_timely else values[0])
        remaining = [row for row in remaining if cells[row] == value]
        terms.append(where.equality(sheet.header[column], value or None))
    return " AND ".join(terms)


def typed(text: str) -> str:
    """An option's value as it would be typed in a shell. SQL with 'text' reads best in double quotes."""
    if "'" in text and not re.search(r"[$`\\!]", text):
        return printable('"{}"'.format(text.replace('"', '\\"')))
    return printable(shlex.quote(text))


def repeated_keys(
    sheet: Sheet, groups: Sequence[tuple[str, list[int]]], measures: Collection[int]
) -> InputError:
    """The error for keys that have several rows, with each option that would mend it."""
    shown = (
        f"{quoted(key)} in row {sheet.numbers[a]} and row {sheet.numbers[b]}" for key, (a, b, *_) in groups
    )
    defect = f"{sheet.source} has duplicate keys: {listing(shown, most=3)}"
    columns = telling_columns(sheet, (rows for _, rows in groups), measures)
    if not columns:
        return InputError(
            f"{defect}; add them up with --sum-rows, or keep one row for each, for example with --table-where"
        )
    rows = [row for _, group in groups for row in group]
    cells = {column: cell_texts(sheet, column) for column in columns}
    differences = (f"{quoted(sheet.header[k])} ({_some(cells[k][row] for row in rows)})" for k in columns)
    return InputError(
        f"{defect}; they differ in {' and '.join(differences)}; choose rows with --table-where "
        f"{typed(one_row_each(sheet, rows, columns))}, map each value with --pivot "
        f"{typed(sheet.header[columns[-1]])}, or add them up with --sum-rows"
    )


def warn_of_totals(
    sheet: Sheet,
    groups: Sequence[list[int]],
    measures: Collection[int],
    amounts: np.ndarray,
    notices: Notices,
) -> None:
    """--sum-rows counts twice if one of the rows is already the total of the others."""
    rows = [row for group in groups if len(group) > 1 for row in group]
    for column in telling_columns(sheet, groups, measures):
        cells = cell_texts(sheet, column)
        values, value = np.unique([cells[row] for row in rows], return_inverse=True)
        sums = np.bincount(value, np.nan_to_num(amounts[rows]))
        largest = str(values[np.argmax(sums)])
        is_half = len(values) > 2 and abs(2 * sums.max() - sums.sum()) < _TOTAL_ROUNDING * sums.max()
        if is_half or _TOTAL.fullmatch(largest):
            condition = where.equality(sheet.header[column], largest or None)
            notices.warn(
                f"--sum-rows adds the rows of {sheet.source} with {excerpt(condition)} to the others, "
                f"but they look like totals; if they are, give --table-where {typed(condition)}"
            )
