"""Which column of a map and which of a table are the same keys."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import islice

from pycnocli.files.advice.tables import Survey
from pycnocli.files.column_names import folded
from pycnocli.files.tables.keys import helpful_pattern, keys_of, loosest, match_keys, places
from pycnocli.files.vector.layer import Layer

_GOOD_ENOUGH = 0.9  # of the smaller side; below it, a --key-pattern may do better
_MOST_TRIED = 6  # columns of each side, with patterns
# Row numbers match any small codes by chance, so a pair with them must match far more to win.
_SERIAL_WEIGHT = 0.4
_LEAST_SHARE = 0.1  # of the smaller side; fewer matches are chance


@dataclass(frozen=True)
class Link:
    map_key: str
    column: int  # of the table
    pattern: str | None
    keys: list[str | None]  # of each feature
    row_keys: list[str | None]
    partner: dict[str, str]

    @property
    def matched(self) -> int:
        """The features that find a row."""
        return sum(key in self.partner for key in self.keys)


def best_link(layer: Layer, survey: Survey) -> Link | None:
    ours = _map_keys(layer)
    forms = {name: Counter(loosest(key) for key in keys if key) for name, keys in ours.items()}
    theirs = {column: list(places(keys)) for column, keys in survey.keys.items()}
    their_forms = {column: set(map(loosest, keys)) for column, keys in theirs.items()}
    serial = {key for key, found in (*forms.items(), *their_forms.items()) if _is_serial(set(found))}
    name_column = layer.name_column()

    def merit(name: str, column: int, pairs: float) -> tuple[float, bool, bool, bool]:
        is_namesake = folded(name) == folded(survey.sheet.header[column])
        weight = _SERIAL_WEIGHT if {name, column} & serial and not is_namesake else 1
        is_unique = len(forms[name]) == len(layer)
        return pairs * weight, is_unique, name != name_column, is_namesake

    found: dict[tuple[str, int, str | None], tuple[float, bool, bool, bool]] = {
        (name, column, None): merit(name, column, len(forms[name].keys() & their_forms[column]))
        for name in ours
        for column in theirs
    }
    if not found:
        return None
    name, column, pattern = max(found, key=found.__getitem__)
    if found[name, column, None][0] < _GOOD_ENOUGH * min(len(layer), max(map(len, theirs.values()))):
        for name in sorted(ours, key=lambda name: -len(forms[name]))[:_MOST_TRIED]:
            for column in islice(theirs, _MOST_TRIED):
                if helpful := helpful_pattern(list(places(ours[name])), theirs[column]):
                    found[name, column, helpful[0]] = merit(name, column, _GOOD_ENOUGH * helpful[1])
        name, column, pattern = max(found, key=found.__getitem__)
    keys, row_keys = keys_of(ours[name], pattern), keys_of(survey.keys[column], pattern)
    partner = match_keys(places(keys), places(row_keys))
    if len(partner) <= _LEAST_SHARE * min(len(layer), len(theirs[column])):
        return None
    return Link(name, column, pattern, keys, row_keys, partner)


def _map_keys(layer: Layer) -> dict[str, list[str | None]]:
    """The columns of text or whole numbers that tell a fair part of the features apart."""
    columns = {name: layer.values(name) for name in layer.column_names() if "=" not in name}
    columns.setdefault(layer.id_name, layer.ids())
    found = {
        name: keys_of(values)
        for name, values in columns.items()
        if all(isinstance(v, str | int | None) or (isinstance(v, float) and v.is_integer()) for v in values)
    }
    sizes = {name: len(set(keys) - {None}) for name, keys in found.items()}
    return {name: keys for name, keys in found.items() if sizes[name] >= max(1, len(layer) / 10)}


def _is_serial(forms: set[str]) -> bool:
    return any(forms == set(map(str, range(start, start + len(forms)))) for start in (0, 1))
