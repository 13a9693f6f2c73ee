"""Keep text that came from a file from acting as anything but text."""

from __future__ import annotations

import re

# Control codes, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def printable(text: object) -> str:
    """`text` on one line, with whatever a terminal would obey spelled out, as in '\\x1b'."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def excerpt(text: object, width: int = 60) -> str:
    """`text` made printable and short enough to stand in a message."""
    whole = str(text)
    return printable(whole if len(whole) <= width else whole[: width - 3] + "...")


def quoted(text: object) -> str:
    """An excerpt in quotes, for a column's name or a cell's content."""
    return f"'{excerpt(text)}'"


def csv_cell(text: object) -> str:
    """`text` for a CSV cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    cell = printable(text)
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
