"""Which features are read, and where their counts come from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import OptionGroup, flag, option
from pycnocli.text import quoted

EQUAL = "equal"  # what reports, bands and plots call the counts of --equal
ABOUT_A_TABLE = ("table_where", "pivot", "sum_rows", "key_pattern")


@dataclass(frozen=True)
class InputOptions(OptionGroup):
    layer: str | None = option(
        None, "NAME", "The layer of a file that has several.", in_api=False, is_promised=True
    )
    where: str | None = option(
        None, "SQL", "Use only the features that meet this condition.", in_api=False, is_promised=True
    )
    src_crs: str | None = option(
        None, "CRS", "The CRS of a file that names none, or a wrong one.", is_promised=True
    )
    encoding: str | None = option(
        None, "NAME", "Of the attributes and the table, where detection fails.", is_promised=True
    )
    table: str | None = option(
        None, "FILE", "Take the column from this table: CSV, a workbook or Parquet.", is_path=True
    )
    join: str | None = option(
        None, "KEY[=TABLE_KEY]", "The column that matches features to the table's rows.", is_promised=True
    )
    table_where: str | None = option(
        None, "SQL", "Use only the table's rows that meet this condition.", is_promised=True
    )
    pivot: str | None = option(
        None, "COLUMN", "In a long table, map each value of this column, such as each year.", is_promised=True
    )
    sum_rows: bool = option(False, None, "Add up the rows that have one key.", kind=bool, is_promised=True)
    key_pattern: str | None = option(
        None, "REGEX", "Where this matches a key, its first group is the key.", is_promised=True
    )
    unmatched: str = option(
        "warn", None, "Rows that have a count and no feature.", choices=("warn", "error"), is_promised=True
    )
    na_value: tuple[str, ...] = option(
        (), "TEXT", "This text or number means 'no value'; repeatable.", is_promised=True
    )
    missing: str = option(
        "keep",
        None,
        "A unit with no value. With keep, it keeps its area and is nodata in the raster.",
        choices=("keep", "zero", "drop", "error"),
        is_promised=True,
    )
    unit_by: str | None = option(
        None,
        "COLUMN",
        "Features that share this are parts of one unit, and each repeats its count.",
        is_promised=True,
    )
    equal: bool = option(False, None, "In place of -c: every unit counts 1.", kind=bool, is_promised=True)

    def check(self) -> None:
        if (self.table is None) != (self.join is None):
            raise UsageError("--table and --join go together: --table FILE --join KEY[=TABLE_KEY]")
        for name in ABOUT_A_TABLE:
            if getattr(self, name) and self.table is None:
                raise UsageError(f"{flag(name)} is about a table; give --table and --join too")
        if self.join is not None and not all(key.strip() for key in self.keys()):
            raise UsageError(
                f"--join {quoted(self.join)} must be KEY, or KEY=TABLE_KEY where the two names differ"
            )
        if self.equal and self.pivot:
            raise UsageError("--pivot needs a column of counts; give -c in place of --equal")
        if self.key_pattern is not None:
            _check_pattern(self.key_pattern)

    def keys(self) -> tuple[str, str]:
        """The names of the key in the map and in the table."""
        ours, equals, theirs = (self.join or "").partition("=")
        return ours, theirs if equals else ours

    def columns(self, given: Sequence[str], *, needed: bool = True) -> tuple[str, ...]:
        """The columns of counts: those `given` with -c, or the one that --equal stands for."""
        if self.equal and tuple(given) not in ((), (EQUAL,)):
            raise UsageError("--equal stands in place of -c; give only one of the two")
        if needed and not given and not self.equal:
            raise UsageError("no column of counts is named; give -c/--column, or --equal for 1 in every unit")
        return (EQUAL,) if self.equal else tuple(given)


def _check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise UsageError(f"--key-pattern {quoted(pattern)} is not a regular expression: {error}") from None
    if not groups:
        raise UsageError(
            f"--key-pattern {quoted(pattern)} has no group; put the key in parentheses, as in 'US(\\d+)'"
        )
