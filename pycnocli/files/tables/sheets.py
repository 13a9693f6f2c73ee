"""Read a CSV, TSV or xlsx file as a spreadsheet saved it, and find the table in it."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from pycnocli import limits
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.encoding import decode
from pycnocli.files.sources import check_unpacked_size, read_bytes, reading, source_name
from pycnocli.files.tables.numerals import is_number
from pycnocli.text import excerpt, quoted

_SEPARATORS = "\t;,|"
# Statistical offices put a title, sources and notes above the header, but not this many rows of them.
_MOST_ROWS_ABOVE_HEADER = 100
_WORKBOOK_ROWS = 2**20
# Added to a CSV file, in which it cannot occur. A quote that is never closed swallows it.
_LAST_LINE = "\x00"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Row = Sequence[Any]
# Rates a row as the header: 0 for one that names none of the columns that are looked for.
Rating = Callable[[list[str]], int]


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]  # none of them empty
    numbers: list[int]  # of the rows, as a spreadsheet or an editor counts them
    usual_decimal: str = "."
    guessed_encoding: str | None = None

    def column(self, name: str) -> list[Any]:
        index = self.header.index(name)
        return [row[index] if index < len(row) else None for row in self.rows]


def read_sheet(path: str | Path, rate: Rating, *, encoding: str | None, notices: Notices) -> Sheet:
    """The table whose header `rate` likes best, over every separator or worksheet."""
    source = source_name(path)
    with reading(path):
        data = read_bytes(path)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is an .xls or encrypted workbook; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, source, rate, notices)
    text, guess = decode(data, source, encoding)
    if "\x00" in text.partition("\n")[0]:
        raise InputError(f"{source} is not text; give --table a CSV, TSV or xlsx file, or give --encoding")
    # Fixed-width exports pad with zero bytes, and DOS ended a file with Ctrl-Z.
    return _read_text(text.replace("\x00", "").rstrip("\x1a"), source, rate, guess)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _titles(row: Row) -> list[str]:
    return ["" if cell is None else str(cell).strip().removeprefix("\ufeff") for cell in row]


def _find_header(rows: Iterable[Row], rate: Rating) -> tuple[tuple[int, int], int]:
    """The best row's merit and index. Where none is rated, the fullest is the one to show the user."""
    best, best_index = (0, 0), 0
    for index, row in enumerate(islice(rows, _MOST_ROWS_ABOVE_HEADER)):
        titles = _titles(row)
        merit = rate(titles), sum(map(bool, titles))
        if merit > best:
            best, best_index = merit, index
    return best, best_index


def _tabulate(
    numbered: Iterable[tuple[int, Row]], header_index: int, source: str
) -> tuple[list[str], list[Row], list[int]]:
    below = islice(numbered, header_index, None)
    header = _titles(next(below, (0, ()))[1])
    if not any(header):
        raise InputError(f"{source} is empty")
    rows: list[Row] = []
    numbers: list[int] = []
    for number, row in below:
        # Tables that were printed in pages, or joined with cat, repeat their header.
        if all(map(_is_blank, row)) or _titles(row) == header:
            continue
        if len(rows) == limits.MAX_UNITS:
            raise InputError(
                f"{source} has more than the limit of {limits.MAX_UNITS:,} rows; filter it first"
            )
        rows.append(row)
        numbers.append(number)
    return header, rows, numbers


def _read_text(text: str, source: str, rate: Rating, guessed_encoding: str | None) -> Sheet:
    hint = re.match(r'"?sep=([^\r\n"])', text, re.IGNORECASE)
    separators = hint[1] if hint else _SEPARATORS

    def header_with(separator: str) -> tuple[tuple[int, int], int]:
        return _find_header((row for _, row in _split(text, separator, source, probing=True)), rate)

    found = {separator: header_with(separator) for separator in separators}
    separator = max(found, key=lambda separator: found[separator][0])
    header, rows, numbers = _tabulate(_split(text, separator, source), found[separator][1], source)
    width = max(index for index, title in enumerate(header) if title) + 1
    # An unquoted 1,234 would otherwise be read as 1.
    for row, number in zip(rows, numbers, strict=True):
        if len(row) > len(header) and not all(map(_is_blank, row[width:])) and any(map(is_number, row[1:])):
            raise InputError(
                f"{source}: row {number} has more cells than the header; "
                f'put "quotes" around any value that contains {quoted(separator)}'
            )
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    return Sheet(source, header, rows, numbers, "," if separator == ";" else ".", guessed_encoding)


def _split(text: str, separator: str, source: str, *, probing: bool = False) -> Iterator[tuple[int, Row]]:
    """Each row, with the line that it starts on. While `probing`, a fault only ends the rows."""
    lines = io.StringIO(f"{text}\n{_LAST_LINE}", newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row == [_LAST_LINE]:
                return
            yield number, row
            start, number = number, reader.line_num + 1
        number = start
    except csv.Error:
        pass
    if not probing:
        raise InputError(
            f"{source}: row {number} opens a quote that is never closed, or the file is cut short"
        )


def _read_workbook(data: bytes, source: str, rate: Rating, notices: Notices) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(sum(info.file_size for info in archive.infolist()), source)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs misstate them
            found = {page: _find_header(page.values, rate) for page in book.worksheets}
            chosen = max(found, key=lambda page: (found[page][0][0], page is book.active, found[page][0][1]))
            # A workbook cannot have more rows, but can claim to.
            numbered = enumerate(islice(chosen.values, _WORKBOOK_ROWS), 1)
            sheet = Sheet(source, *_tabulate(numbered, found[chosen][1], source))
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip, XML and number parsers raise
        raise InputError(
            f"{source} is damaged, or is not an xlsx workbook; save it as .xlsx or CSV"
        ) from None
    rating = found[chosen][0][0]
    rivals = [page.title for page, (merit, _) in found.items() if merit[0] == rating > 0]
    if len(rivals) > 1:
        notices.warn_or_refuse(
            f"{source} has those columns on several sheets ({listing(map(excerpt, rivals))})",
            f"used {quoted(chosen.title)} (to use another, save the workbook with that one in front)",
            "save the right sheet alone",
        )
    return sheet
