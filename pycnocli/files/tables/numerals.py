"""Read a column of numbers that may be stored as text, judging its separators over the whole column."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

from pycnocli.errors import InputError, Notices, listing
from pycnocli.text import excerpt, quoted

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
# Eurostat's flags, as in "110 p", ": c" and ": @C".
_EUROSTAT_FLAGS = re.compile(r"(:|\S*\d) +[A-Za-z@| ]{1,12}|(:)[A-Za-z@]{1,4}")
# Notes of status elsewhere: "110 p", "110 (r)", "110*". No "k" or "m", which may multiply.
_NOTE = re.compile(r"(:|.*\d)(?: [bcdefprsuz]{1,3}| ?\([a-jlnp-z]\)| ?\[[a-jlnp-z]\]| ?[*†‡]{1,3})")


@dataclass(frozen=True)
class Notation:
    """How a file writes its numbers, as far as is known before looking at a column."""

    decimal: str = "."  # the mark to expect where the column itself does not tell
    is_certain: bool = False  # of that mark
    has_flags: bool = False  # Eurostat's, after the numbers
    missing: tuple[str, ...] = ()  # texts and numbers that mean "no value", besides the usual ones

    def number(self, cell: Any) -> Number | None:
        """A cell by itself, or None if it is no number. `parse_column` is surer of separators."""
        value = self.tidy(cell)
        if not isinstance(value, str):
            return value
        text = noted[1] if (noted := _NOTE.fullmatch(value)) else value
        readings = (parse_number(text, mark) for mark in (self.decimal, *_GRAMMARS))
        return next((number for number in readings if number is not None), None)

    def tidy(self, cell: Any) -> Number | str | None:
        value = _tidy(cell)
        if isinstance(value, str):
            if self.missing and value.casefold() in self._words:
                return None
            if self.has_flags and (flagged := _EUROSTAT_FLAGS.fullmatch(value)):
                return _tidy(flagged[1] or flagged[2])
        return value

    def also_missing(self, codes: Sequence[str]) -> Notation:
        return replace(self, missing=(*self.missing, *codes))

    def is_declared(self, cell: Any) -> bool:
        """Whether the cell is one of `missing`. Among names, NA may be Namibia."""
        return bool(self.missing) and (
            str(cell).strip().casefold() in self._words or self.number(cell) in self.codes
        )

    @cached_property
    def _words(self) -> set[str]:
        return {text.translate(_PLAIN).strip().casefold() for text in self.missing}

    @cached_property
    def codes(self) -> set[Number]:
        """The numbers among `missing`."""
        return {code for word in self._words if (code := parse_number(word, ".")) is not None}


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    """Digits in threes, or in India's twos and a three, with one separator throughout."""
    grouped = rf"(?!0)\d{{1,3}}(?P<gap>[{grouping} '])(?:(?:\d{{3}}(?P=gap))*|(?:\d{{2}}(?P=gap))+)\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?P<fraction>[{decimal}]\d*)?"
        r"(?P<exponent>[eE][+-]?\d+)?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
PLAIN = Notation()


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
    if cell is None:
        return None
    if not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal):
        return cell if isinstance(cell, int) else None if math.isnan(cell) else float(cell)
    text = str(cell)
    text = (text if text.isascii() else text.translate(_PLAIN)).strip()
    if text.isdecimal() and len(text) <= _LONGEST:  # most cells, which need no grammar
        return int(text)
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
    notation: Notation = PLAIN,
) -> list[Number | None]:
    """The numbers in `cells`, with None for the missing. Messages call them `title`, and one `label(i)`."""
    values = _without_notes(list(map(notation.tidy, cells)), title, label, notices)
    first_seen = {text: index for index, text in reversed(list(enumerate(values))) if isinstance(text, str)}
    texts = sorted(first_seen, key=first_seen.__getitem__)
    point = {text: parse_number(text, ".") for text in texts}
    comma = {text: parse_number(text, ",") for text in texts}
    readings = {".": point, ",": comma}

    def shown(text: str) -> str:
        return f"{quoted(text)} in {label(first_seen[text])}"

    if words := [text for text in texts if point[text] is None and comma[text] is None]:
        raise InputError(
            f"{title} has values that are not numbers: {listing(map(shown, words), most=3)}; "
            f"if they mean 'no value' give {na_options(words)}, or else correct them or choose another column"
        )
    need_point = [text for text in texts if comma[text] is None]
    need_comma = [text for text in texts if point[text] is None]
    if need_point and need_comma:
        raise InputError(
            f"{title} mixes decimal points and decimal commas: {shown(need_point[0])}, but "
            f"{shown(need_comma[0])}; write them all one way"
        )
    decimal = "," if need_comma else "."
    is_open = not (need_point or need_comma or notation.is_certain)
    if is_open and (doubtful := [text for text in texts if point[text] != comma[text]]):
        decimal = _likelier_decimal(doubtful, values, notation.decimal)
        role = "a decimal mark" if decimal in doubtful[0] else "a thousands separator"
        notices.warn_or_refuse(
            f"{title} has numbers such as {shown(doubtful[0])}, which can be read in two ways",
            f"took that for {role}, giving {readings[decimal][doubtful[0]]}",
            "write them without thousands separators, or with other than three decimals",
        )
    numbers = (readings[decimal][value] if isinstance(value, str) else value for value in values)
    return [None if number in notation.codes else number for number in numbers]


def na_options(values: Sequence[Any]) -> str:
    """The --na-value options for the first few of `values`, as they would be typed."""
    distinct = list(dict.fromkeys(str(value).strip() for value in values))
    return " ".join(f"--na-value {shlex.quote(excerpt(value))}" for value in distinct[:3])


def _without_notes(
    values: list[Number | str | None], title: str, label: Callable[[int], str], notices: Notices
) -> list[Number | str | None]:
    found = (
        _NOTE.fullmatch(text) for text in set(values) if isinstance(text, str) and not text[-1].isdigit()
    )
    bare = {
        match[0]: _tidy(match[1]) for match in found if match and (match[1] == ":" or is_number(match[1]))
    }
    if bare:
        first = next(index for index, value in enumerate(values) if value in bare)
        notices.warn_or_refuse(
            f"{title} has marks after its numbers, such as {quoted(values[first])} in {label(first)}",
            "took them for notes, and used the numbers",
            "remove them",
        )
    return (
        [bare.get(value, value) if isinstance(value, str) else value for value in values] if bare else values
    )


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
