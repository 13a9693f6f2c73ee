"""A layer that holds several levels, such as countries and their regions: which column tells them apart."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.files.tables.keys import keys_of
from pycnocli.files.vector.layer import Layer
from pycnocli.files.where import equality, identifier

_MOST_LEVELS = 30  # or years, if the layer has its units once for each
_TOLD_APART = 0.9  # of the nested pairs; a few may be towns drawn on top of their county


@dataclass(frozen=True)
class Level:
    column: str  # that tells the levels apart
    where: str  # the condition that keeps this one
    features: list[bool]


def one_level(layer: Layer) -> Level | None:
    """The finest level of a layer whose features are nested."""
    outer, inner = _nested_pairs(layer.shapes)
    if not len(outer):
        return None
    columns = {name: keys_of(layer.values(name)) for name in layer.column_names()}
    is_outer = np.isin(np.arange(len(layer)), outer)

    def kept(values: list[str | None]) -> list[str | None]:
        """The values to keep, or none if these do not tell the levels apart."""
        cells, tally = np.array(values, object), Counter(values)
        if len(tally) > min(_MOST_LEVELS, max(3, len(layer) / 2)):
            return []
        if np.mean(cells[outer] != cells[inner]) < _TOLD_APART:
            return []
        finest = list(dict.fromkeys(cells[~is_outer]))
        is_clean = finest and None not in finest and set(finest).isdisjoint(cells[is_outer])
        return finest if is_clean else [tally.most_common(1)[0][0]]

    telling = {name: values for name, cells in columns.items() if (values := kept(cells))}
    if telling:
        name = min(
            telling, key=lambda name: (len(telling[name]), None in columns[name], len(set(columns[name])))
        )
        return Level(name, equality(name, *telling[name]), [cell in telling[name] for cell in columns[name]])
    # Codes grow a digit with each level.
    for name, cells in columns.items():
        is_code = all(cell and " " not in cell for cell in cells) and isinstance(layer.values(name)[0], str)
        if is_code and len(lengths := kept([str(len(cell or "")) for cell in cells])) == 1:
            features = [str(len(cell or "")) == lengths[0] for cell in cells]
            return Level(name, f"length({identifier(name)}) = {lengths[0]}", features)
    for name, cells in columns.items():
        if None not in cells and len(set(cells)) == len(layer) > is_outer.sum() and is_outer.sum() <= 3:
            return Level(
                name, f"NOT {equality(name, *np.array(cells, object)[is_outer])}", (~is_outer).tolist()
            )
    return None


def _nested_pairs(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Features, and others no larger whose middle they cover."""
    outer, inner = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, predicate="contains")
    areas = shapely.area(shapes)
    is_nested = (outer != inner) & (areas[outer] >= areas[inner])
    return outer[is_nested], inner[is_nested]
