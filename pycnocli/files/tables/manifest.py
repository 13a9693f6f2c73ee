"""Read a batch's manifest: a sheet with a row for each job and a column for each option.

Users keep these files, so one that opens today must open, and mean the same, in every later release.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.column_names import folded
from pycnocli.files.encoding import warn_of_guess
from pycnocli.files.sheets.sheet import read_sheet
from pycnocli.text import quoted

INPUT = "input"


@dataclass(frozen=True)
class Entry:
    number: int  # of the row, as a spreadsheet counts
    input: str
    cells: dict[str, list[str]]  # by option, less the blank ones; a title may be repeated


@dataclass(frozen=True)
class Manifest:
    source: str
    folder: Path  # that its relative paths start from
    decimal: str
    entries: list[Entry]


def read_manifest(path: str, options: Collection[str], notices: Notices) -> Manifest:
    """`options` are the titles that may stand beside `input`, spelled as in 'src-crs'."""
    known = {INPUT, *options}

    def rate(titles: list[str]) -> int:
        return sum(_option(title) in known for title in titles)

    sheet = read_sheet(path, rate, encoding=None, notices=notices, stacked=False)
    titles = [_option(title) for title in sheet.header]
    if titles.count(INPUT) != 1:
        raise InputError(f"{sheet.source} must have one column titled 'input', with the path of each map")
    for title, written in zip(titles, sheet.header, strict=True):
        if title and title not in known:
            guess = "".join(f"; did you mean {quoted(near)}?" for near in get_close_matches(title, known, 1))
            raise UsageError(f"{sheet.source}: the column {quoted(written)} is no option of run{guess}")
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no jobs below its header")
    entries = []
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        cells: dict[str, list[str]] = {}
        for title, cell in zip_longest(titles, map(_text, row), fillvalue=""):
            if cell and not title:
                raise InputError(f"{sheet.source}: row {number} has {quoted(cell)} in a column with no title")
            if cell:
                cells.setdefault(title, []).append(cell)
        if INPUT not in cells:
            raise InputError(f"{sheet.source}: row {number} names no input; fill it in, or remove the row")
        entries.append(Entry(number, cells.pop(INPUT)[0], cells))
    if sheet.guessed_encoding:
        text = " ".join(_text(cell) for row in sheet.rows for cell in row)
        warn_of_guess(sheet.source, sheet.guessed_encoding, text, notices)
    is_piped = path == "-" or Path(path).parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    return Manifest(sheet.source, Path() if is_piped else Path(path).parent, sheet.notation.decimal, entries)


def _option(title: str) -> str:
    return folded(title).removeprefix("--").replace("_", "-").replace(" ", "-")


def _text(cell: Any) -> str:
    """A cell as it would be typed on the command line. A workbook may hold 512 as 512.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()
