"""Conditions in SQL, which give one answer whatever format the values came from.

A format decides whether 2021 is a number and 2020-01-05 a date, and GDAL's dialects differ by format.
So every condition runs in SQLite, with the rules of OGR SQL, and each mention of a column has the type
of what it is compared with.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.column_names import matching_names
from pycnocli.files.tables.numerals import PLAIN, Notation
from pycnocli.text import excerpt, quoted

_TOKEN = re.compile(
    r"""(?P<text>'(?:[^']|'')*')|(?P<name>"(?:[^"]|"")*"|`[^`]*`|\[[^\]]*\])"""
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!\w))|(?P<word>\w+)|(?P<sign><>|[<>!=]=|\|\||\S)"
)
_KEYWORDS = {"and", "or", "not", "in", "is", "null", "like", "ilike", "between", "escape", "as"}
_BOUNDARIES = {"and", "or", "when", "then", "else"}
_ON_TEXT = {
    "like",
    "ilike",
    "glob",
    "||",
    "substr",
    "substring",
    "concat",
    "length",
    "lower",
    "upper",
    "trim",
}
_ON_SIZE = {"<", ">", "<=", ">=", "between", "+", "*", "/", "%"}
_CUTTING_CAST = re.compile(r"(?i)\bcast\s*\(([^()']+)\s+as\s+character\s*\((\d+)\)\s*\)")
_FROM_ZERO = re.compile(r"(?i)(\bsubstr\s*\([^()',]+,\s*)0(?=\s*,)")  # which OGR SQL takes for 1
_MOMENT = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:Z|[+-]\d\d(?::?\d\d)?)?)?"
)
_TRUTHS = {"true": 1, "false": 0}
_LARGEST_INTEGER = 2**63 - 1


class ForeignConditionError(InputError):
    """Not valid here, though it may be in the SQL of the file's own format, as with ST_Area(geom)."""


@dataclass(frozen=True)
class Columns:
    """What a condition may speak of."""

    source: str
    names: Sequence[str]
    values: Callable[[str], Sequence[Any]]
    size: int
    notation: Notation = PLAIN
    find: Callable[[str], Sequence[str]] | None = None  # the columns that a name may mean
    has_nulls: bool = False  # as well as empty text, which the user may hold to be something else


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str

    @property
    def word(self) -> str:
        return self.text.casefold()

    @property
    def name(self) -> str:
        return self.text[1:-1].replace('""', '"') if self.kind == "name" else self.text


def select(condition: str, columns: Columns, option: str, notices: Notices) -> NDArray[np.intp]:
    """The positions of the rows that meet `condition`, which was given with `option`."""
    import sqlite3

    invalid = invalid_condition(option, condition, columns.source, columns.names)
    try:
        sql, mentions = _translate(condition, columns)
    except LookupError:
        raise InputError(invalid) from None
    typed = [_typed(columns, name, use, option, notices) for name, use in mentions]
    # A long table has millions of rows, but few kinds of them.
    kinds: dict[tuple[Any, ...], int] = {}
    rows = zip(*typed, strict=True) if typed else [()] * columns.size
    kind = np.array([kinds.setdefault(row, len(kinds)) for row in rows], np.intp)
    affinities = [_affinity(cells) for cells in typed]
    fields = "".join(f", _{k} {affinity} COLLATE NOCASE" for k, affinity in enumerate(affinities))
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            for arguments in (2, 3):
                database.create_function("like", arguments, _like)
            database.create_function("ignoring_case", 1, lambda text: text and f"\0{text}")
            database.create_function("concat", -1, _concat)
            database.execute(f"CREATE TABLE kinds (_kind INTEGER PRIMARY KEY{fields}) WITHOUT ROWID")
            slots = ", ".join("?" * (len(typed) + 1))
            database.executemany(f"INSERT INTO kinds VALUES ({slots})", ((k, *r) for r, k in kinds.items()))
            chosen = [k for (k,) in database.execute(f"SELECT _kind FROM kinds WHERE ({sql})")]
    except (sqlite3.Error, ValueError):
        raise ForeignConditionError(invalid) from None
    return np.flatnonzero(np.isin(kind, chosen))


def invalid_condition(option: str, condition: str, source: str, columns: Sequence[str]) -> str:
    return (
        f"{option} {quoted(condition)} is not valid SQL for {source}; put text in 'single quotes' and names "
        f'with spaces in "double quotes", and use its columns: {listing(map(excerpt, columns), most=12)}'
    )


def identifier(column: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z_]\w*", column, re.ASCII) and column.casefold() not in _KEYWORDS
    return column if is_bare else '"{}"'.format(column.replace('"', '""'))


def equality(column: str, *values: Any) -> str:
    """The condition that `column` has one of these values, as a user would write it."""
    name = identifier(column)
    if values == (None,):
        return f"{name} IS NULL"
    literals = [
        text if re.fullmatch(r"0|-?[1-9]\d{0,14}", text) else "'{}'".format(text.replace("'", "''"))
        for text in (str(value).strip() for value in values)
    ]
    return f"{name} = {literals[0]}" if len(literals) == 1 else f"{name} IN ({', '.join(literals)})"


def _translate(condition: str, columns: Columns) -> tuple[str, list[tuple[str, str]]]:
    """The condition for SQLite, in which _k stands for the k-th column and use that are returned."""
    condition = _FROM_ZERO.sub(r"\g<1>1", _CUTTING_CAST.sub(r"substr(\1, 1, \2)", condition.rstrip("; ")))
    tokens = [_Token(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(condition)]
    find = columns.find or partial(matching_names, names=columns.names)
    mentions: dict[tuple[str, str], int] = {}
    words = []
    for clause in _clauses(tokens):
        seen: list[str] = []
        named = [name for token in clause if token.kind in ("word", "name") for name in find(token.name)]
        use = "moment" if _is_timely(clause, named, columns) else _use(clause)
        for index, token in enumerate(clause):
            before = clause[index - 1].word if index else ""
            after = clause[index + 1].word if index + 1 < len(clause) else ""
            is_word = token.kind == "word" and token.word not in _KEYWORDS and after != "(" and before != "as"
            if (is_word or token.kind == "name") and len(found := find(token.name)) == 1:
                seen.append(found[0])
                words.append(f"_{mentions.setdefault((found[0], use), len(mentions))}")
            elif token.kind == "name":
                # SQLite takes an unknown "name" for text. That is meant in a = "b", and a slip in "b" = 1.
                if not seen:
                    raise LookupError(token.name)
                words.append("'{}'".format(token.name.replace("'", "''")))
            elif token.kind == "text":
                text = f"'{_moment(token.text[1:-1])}'" if use == "moment" else token.text
                words.append(f"ignoring_case({text})" if before == "ilike" else f"{text} COLLATE NOCASE")
            elif token.word == "+" and any(each.kind == "text" for each in clause):
                words.append("||")
            elif before == "as" and token.word in ("date", "time", "timestamp"):
                words.append("TEXT")
            else:
                words.append("LIKE" if token.word == "ilike" else token.text)
    return " ".join(words), list(mentions)


def _clauses(tokens: list[_Token]) -> list[list[_Token]]:
    """The comparisons between AND and OR."""
    clauses: list[list[_Token]] = [[]]
    is_range = False
    for token in tokens:
        if token.word in _BOUNDARIES and not is_range:
            clauses.append([])
        is_range = token.word == "between" or (is_range and token.word != "and")
        clauses[-1].append(token)
    return clauses


def _use(clause: list[_Token]) -> str:
    """What a comparison does with its columns."""
    words, kinds = {token.word for token in clause}, {token.kind for token in clause}
    if words & _ON_TEXT:
        return "text"
    if "null" in words:
        return "presence"
    if "text" in kinds:
        return "quoted"
    if "number" in kinds and words & _ON_SIZE and "cast" not in words:
        return "size"
    return "number" if "number" in kinds or words & (_ON_SIZE | _TRUTHS.keys()) else "quoted"


def _is_timely(clause: list[_Token], names: list[str], columns: Columns) -> bool:
    """Whether it compares dates with a column that holds nothing else. Any other text stays text."""
    literals = [token.text[1:-1] for token in clause if token.kind == "text"]
    if not (literals and all(map(_MOMENT.fullmatch, literals))) or any(t.word in _ON_TEXT for t in clause):
        return False
    values = {str(value) for name in names for value in columns.values(name) if value}
    # A code may look like 2020-1-5. A stored date has all its digits.
    return all(_MOMENT.fullmatch(value) and sum(map(str.isdigit, value[:10])) == 8 for value in values)


def _moment(text: str) -> str:
    """One spelling, which sorts by time. As in OGR SQL, a day is its midnight, and zones are not heeded."""
    match = _MOMENT.fullmatch(text)
    assert match
    return "{:04.0f}-{:02.0f}-{:02.0f}T{:02.0f}:{:02.0f}:{:09.6f}".format(*map(float, match.groups("0")))


def _typed(columns: Columns, name: str, use: str, option: str, notices: Notices) -> list[Any]:
    cells = [_scalar(value) for value in columns.values(name)]
    if use == "text":
        return [None if cell is None else _text(cell) for cell in cells]
    if use == "moment":
        moments = {cell: _moment(cell) for cell in set(cells) if cell}
        return list(map(moments.get, cells))
    if use == "presence":
        if columns.has_nulls and (empty := cells.count("")):
            notices.warn(
                f"{option} takes the empty text in {quoted(name)} for null, in {counted(empty, 'feature')}; "
                f"to tell them apart, compare it with ''"
            )
        return [None if cell == "" else cell for cell in cells]
    if use == "quoted":
        return cells
    typed = {cell: _number(cell, columns.notation) for cell in set(cells)}
    words = sorted(value for value in typed.values() if isinstance(value, str))
    if words and use == "size":
        notices.warn(
            f"{option} compares {quoted(name)} with a number, which none of these can meet: "
            f"{listing(map(quoted, words), most=3)}"
        )
        typed = {cell: None if isinstance(value, str) else value for cell, value in typed.items()}
    return [typed[cell] for cell in cells]


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _affinity(cells: list[Any]) -> str:
    """A column of numbers takes '100' for a number too. One of floats keeps them, for the sake of a / b."""
    types = set(map(type, cells))
    return "" if str in types else "REAL" if float in types else "INTEGER"


def _scalar(value: Any) -> Any:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, float):
        return None if value != value else value
    if isinstance(value, int):
        return int(value) if abs(value) <= _LARGEST_INTEGER else str(value)
    return None if value is None else json.dumps(value, default=str)


def _number(cell: Any, notation: Notation) -> Any:
    """A number or None if the cell is that, or else its text."""
    number = notation.number(cell)
    if number is not None:
        return number if abs(number) <= _LARGEST_INTEGER else float(str(number))
    return None if notation.tidy(cell) is None else _TRUTHS.get(cell.casefold(), cell)


def _concat(*parts: Any) -> str | None:
    return None if None in parts else "".join(map(str, parts))


def _like(pattern: Any, text: Any, escape: str | None = None) -> bool | None:
    if pattern is None or text is None:
        return None
    return _wildcards(str(pattern), escape).fullmatch(str(text)) is not None


@lru_cache(maxsize=64)
def _wildcards(pattern: str, escape: str | None) -> re.Pattern[str]:
    """LIKE heeds case, unless `ignoring_case` has marked its pattern."""
    pieces = re.findall(f"{re.escape(escape)}.|." if escape else ".", pattern.lstrip("\0"), re.DOTALL)
    regex = "".join({"%": ".*", "_": "."}.get(piece) or re.escape(piece[-1]) for piece in pieces)
    return re.compile(regex, re.DOTALL | (re.IGNORECASE if pattern.startswith("\0") else 0))
