"""A grid of cells in which a table may lie: a worksheet, or a text file split by one separator."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Row = Sequence[Any]
# Statistical offices put a title, sources and notes above the header, but not this many rows of them.
HEAD_ROWS = 130


@dataclass(frozen=True, eq=False)
class Page:
    source: str
    name: str  # among the others of its workbook or zip
    head: list[Row]  # the first HEAD_ROWS rows
    rows: Callable[[], Iterator[tuple[int, Row]]]  # all, numbered as a spreadsheet or an editor does
    separator: str | None = None
    guessed_encoding: str | None = None
    is_hidden: bool = False
    is_in_front: bool = False
    has_plain_header: bool = False  # in the first row, by the rules of the format
    # What each cell shows that is merged into another, by its row and column, counting from 0.
    merged: Mapping[tuple[int, int], Any] = field(default_factory=dict)


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def texts(row: Row) -> list[str]:
    return ["" if cell is None else str(cell).strip().removeprefix("\ufeff") for cell in row]
