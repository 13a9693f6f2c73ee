"""The table in a file: the right page, its titles, and the rows under them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from pycnocli import limits
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import folded
from pycnocli.files.sheets import publishers
from pycnocli.files.sheets.headers import Header, Rating, find_header
from pycnocli.files.sheets.page import Page, Row, is_blank, texts
from pycnocli.files.sheets.read import read_pages
from pycnocli.files.sources import source_name
from pycnocli.files.tables.numerals import PLAIN, Notation, is_number
from pycnocli.text import excerpt, quoted

_NUMERIC_SHARE = 0.25  # of the rows have numbers in a table, and fewer in a cover sheet


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]  # a name for each column; blank for one that is empty
    rows: list[Row]  # none of them empty
    numbers: list[int]  # of the rows, as a spreadsheet or an editor counts them
    spellings: list[list[str]]  # what else each column may be called
    title_rows: int = 0  # the first rows, if they seem to be more titles. One that has a key is data.
    notation: Notation = PLAIN
    guessed_encoding: str | None = None
    merged: Mapping[tuple[int, int], Any] = field(default_factory=dict)  # as a page has them

    def column(self, index: int) -> list[Any]:
        """The cells as they are stored. A count in a merged cell is there only once."""
        return [row[index] if index < len(row) else None for row in self.rows]

    def shown(self, index: int) -> list[Any]:
        """The cells as they are seen: a key or a year in a merged cell holds for all its rows."""
        cells = self.column(index)
        if not self.merged:
            return cells
        pairs = zip(self.numbers, cells, strict=True)
        return [self.merged.get((number - 1, index), cell) for number, cell in pairs]

    def columns_like(self, name: str) -> dict[int, str]:
        """The columns that `name` may mean, each with the table's own spelling of it."""
        exact = {index: title for index, title in enumerate(self.header) if title == name}
        loose = {index: title for index, title in enumerate(self.header) if folded(title) == folded(name)}
        return (exact or loose or self._by_spelling.get(folded(name), {})) if name.strip() else {}

    @cached_property
    def _by_spelling(self) -> dict[str, dict[int, str]]:
        found: dict[str, dict[int, str]] = {}
        for index, names in enumerate(self.spellings):
            for name in names:
                found.setdefault(folded(name), {})[index] = name
        return found

    def find(self, name: str, remedy: str) -> tuple[int, str]:
        """The one column that `name` means, and the table's spelling of that name."""
        fitting = self.columns_like(name)
        if not fitting:
            remedy += ", or give --encoding" if self.guessed_encoding else ""
            titles = listing(map(excerpt, filter(None, self.header)), most=20)
            raise InputError(f"{self.source} has no column {quoted(name)}, only {titles}; {remedy}")
        # A title may reach over the numbers and their flags, or over empty cells.
        for has_content in (lambda cell: not is_blank(cell), is_number) if len(fitting) > 1 else ():
            full = [k for k in fitting if any(map(has_content, self.column(k)[self.title_rows :]))]
            if len(full) == 1:
                return full[0], fitting[full[0]]
        if len(fitting) == 1:
            return next(iter(fitting.items()))
        choices = [max(self.spellings[index], key=len) for index in fitting]
        if len(set(choices)) == 1:
            raise InputError(
                f"{self.source} has {len(fitting)} columns named {quoted(name)}; rename all but one"
            )
        raise InputError(
            f"in {self.source}, {quoted(name)} is the title of {len(fitting)} columns; "
            f"name one of them: {listing(map(quoted, choices), most=12)}"
        )


def read_sheet(
    path: str | Path, rate: Rating, *, encoding: str | None, notices: Notices, stacked: bool = True
) -> Sheet:
    """The table whose header `rate` likes best, over every separator, worksheet or packed file.

    If it may be `stacked`, titles take several rows and publishers' layouts are understood.
    """
    pages = read_pages(path, encoding)
    if not pages:
        raise InputError(f"{source_name(path)} is empty")
    found = {}
    for page in map(publishers.unpacked, pages) if stacked else pages:
        found[page] = find_header(page, rate, stacked=stacked)
    page = _choose(found, source_name(path), notices)
    return _tabulate(page, found[page][1])


def _choose(found: dict[Page, tuple[tuple[int, int, int], Header]], source: str, notices: Notices) -> Page:
    ratings = {page: max(merit[:2]) for page, (merit, _) in found.items()}
    is_unrated = not any(ratings.values())
    visible = [page for page in found if not page.is_hidden]
    pages = visible if visible and (is_unrated or any(ratings[page] for page in visible)) else list(found)

    def merit(page: Page) -> tuple[int, ...]:
        return ratings[page], page.is_in_front, *found[page][0][1:]

    # Each text file first gets its separator. Metadata names the columns too, but has no numbers in them.
    best = {page.name: max((p for p in pages if p.name == page.name), key=merit) for page in pages}
    least = _NUMERIC_SHARE if is_unrated else 0
    worth = {page: (ratings[page], _numeric_share(page) > least) for page in best.values()}
    chosen = max(worth, key=lambda page: (worth[page], merit(page)))
    rivals = [page.name for page in worth if worth[page] == worth[chosen] and not is_unrated]
    if chosen.is_hidden:
        defect = f"{source} has those columns only on the hidden sheet {quoted(chosen.name)}"
        notices.warn_or_refuse(defect, "used that", "unhide it")
    if len(rivals) > 1:
        other = "unpack it" if chosen.separator else "save the workbook with that one in front"
        notices.warn_or_refuse(
            f"{source} has those columns on several sheets ({listing(map(excerpt, rivals))})",
            f"used {quoted(chosen.name)} (to use another, {other})",
            "save the right sheet alone",
        )
    return chosen


def _numeric_share(page: Page) -> float:
    rows = [row for row in page.head if not all(map(is_blank, row))]
    return sum(any(map(is_number, row[1:])) for row in rows) / max(len(rows), 1)


def _tabulate(page: Page, header: Header) -> Sheet:
    below = islice(page.rows(), header.row, None)
    written = texts(next(below, (0, ()))[1])
    if not any(written):
        raise InputError(f"{page.source} is empty")
    width = max(index for index, title in enumerate(written) if title) + 1
    room = max(len(row) for row in page.head[header.row : header.row + header.below + 1])
    rows: list[Row] = []
    numbers: list[int] = []
    for number, row in below:
        # Tables that were printed in pages, or joined with cat, repeat their header.
        if all(map(is_blank, row)) or (texts(row[:2]) == written[:2] and texts(row) == written):
            continue
        if len(rows) == limits.MAX_UNITS:
            raise InputError(
                f"{page.source} has more than the limit of {limits.MAX_UNITS:,} rows; filter it first"
            )
        # An unquoted 1,234 would otherwise be read as 1.
        if len(row) > room and not all(map(is_blank, row[width:])) and any(map(is_number, row[1:])):
            raise InputError(
                f"{page.source}: row {number} has more cells than the header; "
                f'put "quotes" around any value that contains {quoted(page.separator)}'
            )
        rows.append(row)
        numbers.append(number)
    return Sheet(
        page.source,
        header.names,
        rows,
        numbers,
        header.spellings,
        header.below,
        publishers.notation(page, header),
        page.guessed_encoding,
        page.merged,
    )
