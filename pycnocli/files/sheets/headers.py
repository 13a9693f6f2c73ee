"""Find a table's header among the captions above it, and read titles that take several rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from pycnocli.files.sheets.page import Page, texts
from pycnocli.files.tables.numerals import is_missing, is_number

# Rates titles as the header: 0 if they name none of the columns that are looked for.
Rating = Callable[[list[str]], int]

_LOWEST_HEADER = 100  # rows from the top
_MOST_LEVELS = 3  # of titles above the main row, and below it
_MOST_CANDIDATES = 5  # rows that are tried as the main one
_LOOK_AHEAD = 25  # rows, in which a column of numbers shows itself
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
# As in "2020 [YR2020]" and "Deaths [note 3]". A run of spaces is tried once, from its start.
_REMARK = re.compile(r"(?<!\s)\s*\[[^\[\]]*\]$")
_OTHER_AXIS = re.compile(r"(?<=\w)\\\w+$")  # a corner cell, such as geo\TIME_PERIOD, names both


@dataclass(frozen=True)
class Header:
    row: int  # the main row of titles
    below: int  # how many rows under it seem to hold titles too
    main: list[str]  # each column's title in the main row
    levels: list[tuple[str, ...]]  # and all its titles, from the top

    @cached_property
    def names(self) -> list[str]:
        """What to call each column: by its main title if that tells it apart, or else by all of them."""
        times = Counter(self.main)
        return [
            _OTHER_AXIS.sub("", title) if title and times[title] == 1 else " ".join(levels)
            for title, levels in zip(self.main, self.levels, strict=True)
        ]

    @cached_property
    def spellings(self) -> list[list[str]]:
        """All that each column may be called: any of its titles, or several of them in order."""
        found = [
            [" ".join(some) for size in range(len(levels)) for some in combinations(levels, size + 1)]
            for levels in self.levels
        ]
        return [list(dict.fromkeys([*names, *map(_shortened, names)])) for names in found]


def _shortened(title: str) -> str:
    return _OTHER_AXIS.sub("", _REMARK.sub("", title))


def find_header(page: Page, rate: Rating, *, stacked: bool) -> tuple[tuple[int, int, int], Header]:
    """The best header and its merit. Unless it may be `stacked`, it is one row, exactly as written."""
    grid = _grid(page, stacked)
    lowest = 1 if page.has_plain_header else _LOWEST_HEADER
    merits = [
        (rate([*row, *map(_shortened, row)] if stacked else row), _fullness(row)) for row in grid[:lowest]
    ]
    ranked = sorted(range(len(merits)), key=merits.__getitem__, reverse=True)
    if not stacked or page.has_plain_header:
        row = grid[ranked[0]]
        return (0, *merits[ranked[0]]), Header(ranked[0], 0, row, [(title,) * bool(title) for title in row])
    candidates = [row for row in ranked[:_MOST_CANDIDATES] if merits[row][0]]
    found = []
    for index in dict.fromkeys([*candidates, _apparent_header(grid[:lowest])]):
        header = _stack(grid, index, rate)
        found.append(((rate([name for names in header.spellings for name in names]), *merits[index]), header))
    return max(found, key=lambda each: each[0])


def _grid(page: Page, with_merged: bool) -> list[list[str]]:
    width = max(map(len, page.head), default=0)
    grid = [texts(row) + [""] * (width - len(row)) for row in page.head] or [[]]
    for (row, column), value in page.merged.items():
        if with_merged and row < len(grid) and column < width:
            grid[row][column] = texts([value])[0]
    return grid


def _fullness(row: list[str]) -> int:
    """A caption that is merged across the page counts once."""
    return sum(map(bool, row)) if len(set(row) - {""}) > 1 else int(any(row))


def _is_data(row: list[str]) -> bool:
    return any(is_number(cell) and not _YEAR.fullmatch(cell) for cell in row)


def _apparent_header(grid: list[list[str]]) -> int:
    """The header by the look of the page: the fullest row, or if that is data, the row above the data."""
    fullness = list(map(_fullness, grid))
    fullest = top = fullness.index(max(fullness))
    if not _is_data(grid[fullest]):
        return fullest
    while top and 2 * fullness[top - 1] >= fullness[fullest] and _is_data(grid[top - 1]):
        top -= 1
    return next((row for row in reversed(range(top)) if fullness[row]), 0)


def _stack(grid: list[list[str]], main: int, rate: Rating) -> Header:
    top = bottom = main
    while top and main - top < _MOST_LEVELS and _is_upper_titles(grid[top - 1]):
        top -= 1
    while bottom - main < _MOST_LEVELS and _is_lower_titles(grid, bottom + 1, rate):
        bottom += 1
    block = [list(row) for row in grid[top : bottom + 1]]
    _spread(block)
    levels = [tuple(dict.fromkeys(filter(None, column))) for column in zip(*block, strict=True)]
    # The keys' column often has no title.
    for column, titles in enumerate(levels):
        if not titles and any(row[column] for row in grid[bottom + 1 :]):
            levels[column] = (f"column_{column + 1}",)
    return Header(main, bottom - main, block[main - top], levels)


def _is_upper_titles(row: list[str]) -> bool:
    """A caption is one text that starts at the left edge."""
    return len(set(row) - {""}) > 1 or (any(row) and not row[0])


def _is_lower_titles(grid: list[list[str]], index: int, rate: Rating) -> bool:
    """Whether a row under the header continues it. A mistake loses nothing: the row stays in the table."""
    if index >= len(grid) or not any(grid[index]):
        return False
    above, row, below = grid[index - 1], grid[index], grid[index + 1 : index + _LOOK_AHEAD]
    filled = [column for column, cell in enumerate(row) if cell]
    divides = any(not above[k] or above.count(above[k]) > 1 for k in filled)
    numbers = [cell for cell in row if is_number(cell)]
    if numbers:  # years or ages, beside a corner that is blank or part of the title above
        edge = next(k for k in range(len(row)) if any(other[k] for other in (row, *below)))
        is_corner = row[edge] in ("", above[edge])
        return divides and is_corner and len(numbers) > 1 and all(map(str.isdigit, numbers))
    words_over_numbers = any(
        not is_missing(row[k]) and any(is_number(other[k]) for other in below) for k in filled
    )
    return bool(below) and (divides or words_over_numbers or rate(row) > 0 or above[filled[0]] == "TIME")


def _spread(block: list[list[str]]) -> None:
    """Let each title reach over the blank cells to its right, as far as there are titles under them."""
    starts: set[int] = set()  # of the groups further up
    for level, row in enumerate(block[:-1]):
        has_lower = [any(lower[k] for lower in block[level + 1 :]) for k in range(len(row))]
        written = {k for k, title in enumerate(row) if title and (not k or title != row[k - 1])}
        for k in range(1, len(row)):
            if not row[k] and has_lower[k] and has_lower[k - 1] and k not in starts:
                row[k] = row[k - 1]
        starts |= written
