"""What `aggregate` moves besides counts, and to which zones it gives a value."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import OptionGroup, option
from pycnocli.options.input import InputOptions

FINEST_H3 = 15
# Of the options of a job, those that `aggregate` takes.
SPREADING = ("method", "weights", "weights_column", "weights_classes", "exclude", "part_of", "res")
AGGREGATE_OPTIONS = (*InputOptions.specs(), "strict", *SPREADING, "threads")


@dataclass(frozen=True)
class ZoneOptions(OptionGroup):
    mean: tuple[str, ...] = option(
        (),
        "COLUMN",
        "A rate or an average, such as income: its mean in each zone, weighted by the first -c, or else "
        "by area; repeatable.",
    )
    shares: tuple[str, ...] = option(
        (),
        "COLUMN",
        "A category: a column COLUMN_VALUE for each, with its share, weighted likewise; repeatable.",
    )
    min_coverage: float | None = option(
        None, "X", "Null for a zone of which less than this share lies on units with a value.", kind=float
    )

    def check(self) -> None:
        if self.min_coverage is not None and not 0 <= self.min_coverage <= 1:
            raise UsageError(f"--min-coverage is a share, from 0 to 1, not {self.min_coverage}")


def h3_resolution(zones: str) -> int | None:
    """The RES of 'h3:RES'; None for the path of a file."""
    if not (match := re.fullmatch(r"(?i)h3:([^.\\/]*)", zones)):
        return None
    if not match[1].isdecimal() or int(match[1]) > FINEST_H3:
        raise UsageError(f"H3 cells are h3:0, the largest, to h3:{FINEST_H3}, not {zones!r}")
    return int(match[1])
