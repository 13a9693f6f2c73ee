"""Account for the keys that found no partner, and for the count that goes with them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.sheets.sheet import Sheet
from pycnocli.files.tables.keys import helpful_pattern, match_keys, near_matches, places
from pycnocli.files.tables.rows import typed
from pycnocli.files.vector.layer import Layer
from pycnocli.text import excerpt, quoted

_LISTED = 10
_SEARCHED = 50  # of the largest keys, for a near match; each is compared with every lonely feature
_TOTAL_ROUNDING = 0.01  # a nation's row may count a few who are in none of its regions


@dataclass(frozen=True)
class Pairing:
    """Which rows belong to which features."""

    layer: Layer
    sheet: Sheet
    keys: list[str | None]  # of each feature
    row_keys: list[str | None]  # of each row; None for one that is not chosen
    partner: dict[str, str]  # from a key of the map to that of the table

    @classmethod
    def of(cls, layer: Layer, sheet: Sheet, keys: list[str | None], row_keys: list[str | None]) -> Pairing:
        ours, theirs = places(keys), places(row_keys)
        if partner := match_keys(ours, theirs):
            return cls(layer, sheet, keys, row_keys, partner)
        shown = places(row_keys[sheet.title_rows :]) or theirs
        remedy = _pattern_advice(list(ours), list(theirs)) or (
            "check --join KEY=TABLE_KEY ('pycnocli inspect MAP --table TABLE' works it out), "
            "or take a part of the keys with --key-pattern"
        )
        raise InputError(
            f"no key of {sheet.source} ({listing(map(quoted, shown), most=3) or 'none'}) matches one of "
            f"{layer.source} ({listing(map(quoted, ours), most=3) or 'none'}); {remedy}"
        )


def _pattern_advice(ours: Sequence[str], theirs: Sequence[str]) -> str:
    found = helpful_pattern(ours, theirs) if ours and theirs else None
    return f"--key-pattern {typed(found[0])} would match {counted(found[1], 'key')}" if found else ""


def account(
    pairing: Pairing,
    spare: Mapping[str, tuple[list[int], NDArray[np.float64]]],
    placed: Mapping[str, float],
    refuse: bool,
    notices: Notices,
) -> dict[str, Any]:
    """Warn of what is unmatched on either side, and return the report's `join`.

    For each column, `spare` has the rows with a count and no feature, and those counts.
    `placed` has the sum of the others.
    """
    layer, sheet, keys = pairing.layer, pairing.sheet, pairing.keys
    lonely = [index for index, key in enumerate(keys) if key not in pairing.partner]
    if lonely:
        labels = layer.labels()
        shown = (f"{quoted(keys[index] or '')} of {labels[index]}" for index in lonely)
        notices.warn(
            f"{sheet.source} has no row for {counted(len(lonely), 'feature')}: {listing(shown, _LISTED)}"
        )
    with np.errstate(over="ignore"):  # rows with no feature may hold anything
        left_out = {name: float(amounts.sum()) for name, (_, amounts) in spare.items()}
    rows = sorted({row for found, _ in spare.values() for row in found})
    if rows:
        shares = {name: lost / (lost + placed[name] or 1) for name, lost in left_out.items()}
        worst = max((name for name in spare if spare[name][0]), key=shares.__getitem__)
        message = (
            f"{layer.source} has no feature for {counted(len(rows), 'row')} of {sheet.source}, which "
            f"leaves out {_amount(left_out[worst])} of {quoted(worst)} "
            f"({100 * shares[worst]:.3g}% of the column)"
            + _largest(pairing, *spare[worst], placed[worst], [keys[index] for index in lonely])
        )
        if refuse:
            raise InputError(f"{message}; mend the keys, or leave those rows out with --table-where")
        notices.warn(message)
    matched = len(pairing.partner)
    return {
        "map": {"matched": matched, "unmatched": _distinct([keys[index] for index in lonely])},
        "table": {"matched": matched, "unmatched": _distinct([pairing.row_keys[row] for row in rows])},
        "left_out": {name: lost if math.isfinite(lost) else None for name, lost in left_out.items()},
    }


def _distinct(keys: list[str | None]) -> int:
    """Each blank key counts."""
    return len(set(keys) - {None}) + keys.count(None)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if 1e6 <= number < 1e18 else f"{number:,.7g}"


def _largest(
    pairing: Pairing, rows: list[int], amounts: NDArray[np.float64], placed: float, lonely: list[str | None]
) -> str:
    """The unmatched keys from the largest down, and what may be done about them."""
    sheet = pairing.sheet
    first: dict[str | int, int] = {}
    sums: dict[int, float] = {}
    for row, amount in zip(rows, amounts.tolist(), strict=True):
        head = first.setdefault(pairing.row_keys[row] or row, row)
        sums[head] = sums.get(head, 0) + amount
    ranked = sorted(sums, key=sums.__getitem__, reverse=True)

    def shown(row: int) -> str:
        key = pairing.row_keys[row]
        words = (c for c in sheet.rows[row] if isinstance(c, str) and c != key and any(map(str.isalpha, c)))
        name = "" if key else "".join(f", {excerpt(word, 30)}" for word in list(words)[:1])
        is_total = len(pairing.partner) > 1 and abs(sums[row] - placed) < _TOTAL_ROUNDING * placed
        remark = ", as much as the whole map" * is_total
        return f"{quoted(key or '')} (row {sheet.numbers[row]}{name}) with {_amount(sums[row])}{remark}"

    message = f": {listing([*map(shown, ranked[:_LISTED]), *ranked[_LISTED:]], _LISTED)}"
    # A table of all levels has its countries on top, and the regions that are truly lost far down.
    beginnings = {key[:size] for key in pairing.partner.values() for size in range(2, len(key.strip()))}
    rest = [row for row in ranked if (pairing.row_keys[row] or "").strip() not in beginnings]
    if len(ranked) - len(rest) > 1:
        message += f"; {len(ranked) - len(rest):,} of these keys begin matched ones, as larger regions do"
        if rest and ranked[_LISTED:]:
            others = listing([*map(shown, rest[:5]), *rest[5:]])
            message += f"; the others have {_amount(sum(sums[row] for row in rest))}: {others}"
    theirs = [key for row in ranked if (key := pairing.row_keys[row])]
    ours = list(dict.fromkeys(filter(None, lonely)))
    if len(ours) > len(pairing.partner) and (advice := _pattern_advice(ours, theirs)):
        return f"{message}; {advice}"
    if near := near_matches(theirs[:_SEARCHED], ours):
        return f"{message}; {listing(f'{quoted(key)} may be {quoted(other)}' for key, other in near.items())}"
    return message
