"""--inset-by: the map taken apart into groups, each on its own plane."""

from __future__ import annotations

import numpy as np

from pycnocli.cartogram.insets.groups import Group
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.tables.keys import key_text
from pycnocli.kernels import Floats, Ints
from pycnocli.pipeline.source import Source
from pycnocli.plane.project import project_map
from pycnocli.text import quoted

MOST_GROUPS = 100  # more make no readable figure, and point to a column of names or codes


def whole_map(source: Source) -> Group:
    return Group("", np.arange(source.borders.units), source.plane, source.borders)


def groups_of(source: Source, areas: Floats, column: str | None) -> list[Group]:
    """Each group on its own plane, in descending order of the `areas` that its units will have."""
    if column is None:
        return [whole_map(source)]
    names, member = np.unique(_names(source, column), return_inverse=True)
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"--inset-by {quoted(column)} makes {len(names):,} groups, and at most {MOST_GROUPS} "
            "can be laid out; give a column that has one value for the mainland and one for each inset"
        )
    if len(names) == 1:
        return [whole_map(source)]
    order = np.argsort(-np.bincount(member, areas), kind="stable")
    return [_placed(source, str(names[k]), np.flatnonzero(member == k)) for k in order]


def _names(source: Source, column: str) -> list[str]:
    layer = source.layer
    if len(found := layer.columns_like(column)) != 1:
        raise InputError(
            f"{layer.source} has no column {quoted(column)} for --inset-by; "
            f"its columns are {listing(map(quoted, layer.column_names()), 10)}"
        )
    values = layer.values(found[0])
    return [(key_text(values[feature]) or "").strip() for feature in source.features.tolist()]


def _placed(source: Source, name: str, units: Ints) -> Group:
    layer = source.layer.take(source.features[units])
    # The repairs were owned up to when the whole map was placed.
    placed = project_map(layer.shapes, layer.crs, layer.labels(), Notices(), work_crs=source.work_crs)
    if len(placed.features) < len(units):
        raise InputError(f"a unit of the group {quoted(name)} has no area; leave it out with --where")
    return Group(name, units, placed.plane, placed.borders)
