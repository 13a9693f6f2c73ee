"""One promise, measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pycnocli.kernels import Flags, Floats

NAMED = 5  # of the units that break a promise; the rest are only counted


@dataclass(frozen=True)
class Check:
    name: str
    figure: float
    limit: float
    failing: int = 0  # the number of units past the limit,
    worst: list[str] = field(default_factory=list)  # and the worst of them

    @property
    def holds(self) -> bool:
        return bool(self.figure <= self.limit)


@dataclass(frozen=True)
class Findings:
    checks: list[Check]
    notes: list[str]  # on how they were measured, and what they leave out

    @property
    def broken(self) -> int:
        return sum(not check.holds for check in self.checks)


def worst_of(name: str, figures: Floats, limit: float, label: Callable[[int], str]) -> Check:
    """No unit's figure is past the limit, in either direction. One that is not a number is."""
    sizes = np.where(np.isnan(figures), np.inf, np.abs(figures))
    failing = np.count_nonzero(sizes > limit)
    worst = np.argsort(-sizes, kind="stable")[: min(failing, NAMED)].tolist()
    return Check(name, float(sizes.max(initial=0)), limit, int(failing), [label(unit) for unit in worst])


def none_of(name: str, flagged: Flags, label: Callable[[int], str]) -> Check:
    """No unit is flagged."""
    units = np.flatnonzero(flagged)
    return Check(name, len(units), 0, len(units), [label(unit) for unit in units[:NAMED].tolist()])
