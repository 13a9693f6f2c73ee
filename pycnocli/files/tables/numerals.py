"""Read a column of numbers that may be stored as text, judging its separators over the whole column."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from pycnocli.errors import InputError, Notices, listing
from pycnocli.text import quoted

Number = int | float

# How spreadsheets, R, pandas, databases and statistical offices write "no value".
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "<null>", "none", "\\n", "-", "–", "—",
     ".", "..", "...", "…", ":"}
)  # fmt: skip
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE | re.ASCII)
# Typographic spaces, apostrophes and minus signs, and full-width punctuation.
_PLAIN = str.maketrans("\u00a0\u2007\u2009\u202f’−．，", "    '-.,", "\u200b\u200e\u200f\ufeff")
_LONGEST = 400  # characters; a float overflows before that


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    """Digits in threes, or in India's twos and a three, with one separator throughout."""
    grouped = rf"(?!0)\d{{1,3}}(?P<gap>[{grouping} '])(?:(?:\d{{3}}(?P=gap))*|(?:\d{{2}}(?P=gap))+)\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?P<fraction>[{decimal}]\d*)?"
        r"(?P<exponent>[eE][+-]?\d+)?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(text: str, decimal: str) -> Number | None:
    """`text` as a number with the given decimal mark, or None if it is not one."""
    match = _GRAMMARS[decimal].fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return float(text.replace("∞", "inf")) if _INFINITE.fullmatch(text) else None
    whole = match["sign"] + (
        match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"] or "0"
    )
    if match["fraction"] is None and match["exponent"] is None:
        return int(whole)
    return float(f"{whole}.{(match['fraction'] or '')[1:]}{match['exponent'] or ''}")


def _tidy(cell: Any) -> Number | str | None:
    """A cell as a number, as None if it is missing, or else as text."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return cell if isinstance(cell, int) else None if math.isnan(cell) else float(cell)
    text = "" if cell is None else str(cell).translate(_PLAIN).strip()
    return None if text.casefold() in _MISSING else text


def is_number(cell: Any) -> bool:
    """Whether a cell is a number by any convention."""
    value = _tidy(cell)
    if isinstance(value, str):
        return any(parse_number(value, decimal) is not None for decimal in _GRAMMARS)
    return value is not None


def is_missing(cell: Any) -> bool:
    return _tidy(cell) is None


def parse_column(
    cells: Sequence[Any],
    title: str,
    label: Callable[[int], str],
    notices: Notices,
    *,
    usual_decimal: str = ".",
) -> list[Number | None]:
    """The numbers in `cells`, with None for the missing.

    Messages call the column `title` and cell i `label(i)`. `usual_decimal` is the mark to expect from
    this kind of file, where the column itself does not tell.
    """
    values = [_tidy(cell) for cell in cells]
    first_seen = {text: index for index, text in reversed(list(enumerate(values))) if isinstance(text, str)}
    texts = sorted(first_seen, key=first_seen.__getitem__)
    readings = {decimal: {text: parse_number(text, decimal) for text in texts} for decimal in _GRAMMARS}
    point, comma = readings["."], readings[","]

    def shown(text: str) -> str:
        return f"{quoted(text)} in {label(first_seen[text])}"

    if words := [text for text in texts if point[text] is None and comma[text] is None]:
        raise InputError(
            f"{title} has values that are not numbers: {listing(map(shown, words), most=3)}; "
            "correct or blank them, or choose another column with -c"
        )
    need_point = [text for text in texts if comma[text] is None]
    need_comma = [text for text in texts if point[text] is None]
    if need_point and need_comma:
        raise InputError(
            f"{title} mixes decimal points and decimal commas: {shown(need_point[0])}, but "
            f"{shown(need_comma[0])}; write them all one way"
        )
    decimal = "," if need_comma else "."
    if (
        not need_point
        and not need_comma
        and (doubtful := [text for text in texts if point[text] != comma[text]])
    ):
        decimal = _likelier_decimal(doubtful, values, usual_decimal)
        role = "a decimal mark" if decimal in doubtful[0] else "a thousands separator"
        notices.warn_or_refuse(
            f"{title} has numbers such as {shown(doubtful[0])}, which can be read in two ways",
            f"took that for {role}, giving {readings[decimal][doubtful[0]]}",
            "write them without thousands separators, or with other than three decimals",
        )
    return [readings[decimal][value] if isinstance(value, str) else value for value in values]


def _likelier_decimal(doubtful: list[str], values: list[Number | str | None], usual: str) -> str:
    """The decimal mark of a column in which every mark has three digits after it, as in 1.234."""
    marks = {mark for mark in _GRAMMARS for text in doubtful if mark in text}
    if len(marks) == 2:
        return usual
    # Fractions would not all have three places if some numbers have none; thousands would.
    has_bare = any(re.fullmatch(r"[1-9]\d{0,2}", str(value)) for value in values)
    if has_bare and (len(doubtful) > 1 or doubtful[0].endswith("0")):
        return "," if "." in marks else "."
    return usual
