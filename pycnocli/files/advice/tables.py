"""What a table holds: its numbers, its keys, and the choice of rows that leaves one for each key."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycnocli.files.advice.columns import (
    IDENTIFIER,
    MEASURE,
    Numbers,
    likeliest_count,
    looks_like_codes,
    numbers_of,
)
from pycnocli.files.sheets.sheet import Sheet
from pycnocli.files.tables.keys import keys_of, places
from pycnocli.files.tables.rows import data_rows, one_row_each, telling_columns

_PLACE = re.compile(
    r"geo|ref_area|fips|iso|nuts|country|entity|state|county|region|provinc|district|municip|commune|gemein|kommun",
    re.IGNORECASE,
)
_TIME = re.compile(r"(1[5-9]|2[01])\d\d([-/QMW ].*)?")
_TIME_TITLE = re.compile(r"year|date|time|period|jahr|ann[eé]e|^a[ñn]n?o$", re.IGNORECASE)


@dataclass(frozen=True)
class Proposal:
    """The options that take one count for each key."""

    column: str | None
    na_values: tuple[str, ...] = ()
    where: str | None = None
    sum_rows: bool = False


@dataclass(frozen=True)
class Survey:
    sheet: Sheet

    @cached_property
    def rows(self) -> list[int]:
        return [row for row in data_rows(self.sheet) if row >= self.sheet.title_rows]

    @cached_property
    def numbers(self) -> dict[int, Numbers]:
        return self._numbers(self.rows, range(len(self.sheet.header)))

    def _numbers(self, rows: list[int], columns: Collection[int]) -> dict[int, Numbers]:
        sheet, found = self.sheet, {}
        for column in filter(sheet.header.__getitem__, columns):
            cells = sheet.column(column)
            found[column] = numbers_of(
                sheet.header[column], [cells[k] for k in rows], sheet.notation, with_codes=True
            )
        return {column: numbers for column, numbers in found.items() if numbers}

    @cached_property
    def keys(self) -> dict[int, list[str | None]]:
        """The columns that could be keys, the likeliest first, with each row's key."""
        found = {}
        for column, title in enumerate(self.sheet.header):
            if title and self._may_be_key(column, title):
                keys = keys_of(self.sheet.shown(column))
                filled = [key for row in self.rows if (key := keys[row])]
                is_time = _TIME_TITLE.search(title) and all(
                    _TIME.fullmatch(key.strip()) for key in set(filled)
                )
                if (
                    len(set(filled)) >= min(2, len(self.rows))
                    and 2 * len(filled) >= len(self.rows)
                    and not is_time
                ):
                    found[column] = keys

        def merit(column: int) -> tuple[bool, bool, int]:
            title, distinct = self.sheet.header[column], set(found[column]) - {None}
            is_code = not any(" " in key.strip() for key in distinct if key)
            return bool(_PLACE.search(title) or IDENTIFIER.search(title)), is_code, len(distinct)

        return {column: found[column] for column in sorted(found, key=merit, reverse=True)}

    def _may_be_key(self, column: int, title: str) -> bool:
        if column not in self.numbers:
            return True
        numbers = self.numbers[column]
        known = numbers.known
        if _TIME.fullmatch(title) or not np.isfinite(known).all() or (known != known.round()).any():
            return False
        if IDENTIFIER.search(title) or numbers.is_padded or _PLACE.fullmatch(title):
            return True
        if MEASURE.search(title):
            return False
        is_first = column == 0 and len(self.numbers) > 1
        return is_first or (not likeliest_count([numbers]) and looks_like_codes(known))

    def groups(self, keys: list[str | None], rows: list[int]) -> list[list[int]]:
        return [[rows[k] for k in found] for found in places(keys[row] for row in rows).values()]

    def telling(self, key: int, groups: list[list[int]], count: int | None = None) -> list[int]:
        """The columns that tell apart the rows of one key."""
        counts = [k for k, numbers in self.numbers.items() if k == count or likeliest_count([numbers])]
        return telling_columns(self.sheet, groups, {key, *counts})

    def proposal(self, key: int | None, keys: list[str | None] | None, rows: list[int]) -> Proposal:
        """For the column `key`, judged on `rows`."""
        others = [column for column in self.numbers if column != key]
        numbers = self.numbers if rows == self.rows else self._numbers(rows, others)
        count = likeliest_count([numbers[column] for column in others if column in numbers], has_one=True)
        proposal = Proposal(count.name, count.codes) if count else Proposal(None)
        if key is None or keys is None:
            return proposal
        groups = [group for group in self.groups(keys, rows) if group[1:]]
        telling = self.telling(key, groups, next((k for k in numbers if numbers[k] is count), None))
        if count:
            cells = zip(rows, count.cells, strict=True)
            rows = [row for row, cell in cells if self.sheet.notation.tidy(cell) is not None]
        where = one_row_each(self.sheet, rows, telling) or None
        return replace(proposal, where=where, sum_rows=bool(groups) and not where)
