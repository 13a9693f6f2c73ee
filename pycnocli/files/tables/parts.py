"""Units that are saved as several features, each of which repeats the unit's count."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.tables.attributes import map_column
from pycnocli.files.tables.keys import keys_of, places
from pycnocli.files.tables.rows import typed
from pycnocli.files.vector.layer import Layer
from pycnocli.text import quoted

_KEY_TITLE = re.compile(r"id$|^id|code|^cd_|fips|key|iso|nr$|nummer", re.IGNORECASE)
# Of the values that a column repeats: if so many repeat their count too, that is no coincidence.
_TELLING_SHARE = 0.8


def first_parts(layer: Layer, unit_by: str, numbers: Mapping[str, NDArray[np.float64]]) -> NDArray[np.intp]:
    """For each feature, the first that has its value of `unit_by`. Their `numbers` must agree."""
    name, values = map_column(layer, unit_by, "--unit-by")
    keys, first = keys_of(values), np.arange(len(layer))
    for features in places(keys).values():
        first[features] = features[0]
    labels = layer.labels()
    for column, counts in numbers.items():
        differing = np.flatnonzero((counts != counts[first]) & ~(np.isnan(counts) & np.isnan(counts[first])))
        if differing.size:
            other = int(differing[0])
            one = int(first[other])
            shown = [
                f"{'no value' if np.isnan(counts[k]) else f'{counts[k]:.15g}'} in {labels[k]}"
                for k in (one, other)
            ]
            raise InputError(
                f"the parts of {quoted(keys[one])} under --unit-by {quoted(name)} differ in "
                f"{quoted(column)}: {' but '.join(shown)}; each must repeat the unit's count, so if these "
                "are their own counts, leave out --unit-by"
            )
    return first


def warn_of_parts(layer: Layer, column: str, counts: NDArray[np.float64], notices: Notices) -> str | None:
    """Advise --unit-by if features share both a name or key and their count. Returns that column."""
    values, times = np.unique(counts[counts > 0], return_counts=True)
    if not (times > 1).any():
        return None
    occurrences = dict(zip(values.tolist(), times.tolist(), strict=True))
    keys = _key_columns(layer, column)
    # Where every unit has one seat, two of one name are two units if anything else tells them apart.
    if len(values) == 1 and any(len(set(cells)) == len(layer) for cells in keys.values()):
        return None
    best: tuple[tuple[bool, int], str, list[list[int]]] | None = None
    amounts = np.nan_to_num(counts).tolist()
    for name, cells in keys.items():
        groups = [group for group in places(cells).values() if group[1:] and any(amounts[k] for k in group)]
        alike = [group for group in groups if len({amounts[k] for k in group}) == 1]
        peculiar = [group for group in alike if occurrences[amounts[group[0]]] == len(group) < len(layer)]
        identifies = name == layer.name_column() or (
            _KEY_TITLE.search(name) and 2 * len(set(cells)) >= len(layer)
        )
        if len(alike) >= _TELLING_SHARE * len(groups) and (identifies or 2 * len(peculiar) > len(alike)):
            suspects = alike
        elif name == layer.name_column():  # namesakes abound, so they must be alike in all else
            suspects = _twins(groups, keys, amounts, occurrences)
        else:
            continue
        merit = len(alike) == len(groups), sum(map(len, suspects))
        if suspects and (best is None or merit > best[0]):
            best = merit, name, suspects
    if best:
        (is_key, _), name, suspects = best
        suspects.sort(key=lambda group: -amounts[group[0]] * (len(group) - 1))
        excess = sum(amounts[group[0]] * (len(group) - 1) for group in suspects)
        shown = (
            f"{quoted(keys[name][g[0]])} has {amounts[g[0]]:,.12g} in each of {len(g)}" for g in suspects
        )
        notices.warn(
            f"{layer.source} repeats {quoted(column)} over features that have the same {quoted(name)}: "
            f"{listing(shown, 3)}; if those are parts of one unit, {excess:,.12g} too much is counted "
            f"({100 * excess / sum(amounts):.3g}% of the total), so give --unit-by "
            f"{typed(name) if is_key else 'and a column that identifies the units'}"
        )
        return name if is_key else None
    return None


def _key_columns(layer: Layer, counts: str) -> dict[str, list[str | None]]:
    """The columns that may identify a unit, with that of the names first."""
    found = {}
    for name in dict.fromkeys(filter(None, [layer.name_column(), *layer.column_names()])):
        values = layer.values(name)
        is_text = any(isinstance(value, str) for value in values[:: len(values) // 100 + 1])
        if name != counts and (is_text or _KEY_TITLE.search(name)):
            found[name] = keys_of(values)
    if any(isinstance(each, str) for each in layer.ids()):
        found.setdefault(layer.id_name, keys_of(layer.ids()))
    return found


def _twins(
    groups: list[list[int]],
    keys: dict[str, list[str | None]],
    amounts: list[float],
    occurrences: dict[float, int],
) -> list[list[int]]:
    found = []
    for group in groups:
        for amount, times in Counter(amounts[k] for k in group).items():
            twins = [k for k in group if amounts[k] == amount] if times > 1 else []
            if (
                twins
                and occurrences.get(amount) == times
                and all(len({c[k] for k in twins}) == 1 for c in keys.values())
            ):
                found.append(twins)
    return found
