"""--insets, --inset-by and --drop-islands: the land of a cartogram, in groups that each have a plane."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from pycnocli.cartogram.insets.groups import Group
from pycnocli.cartogram.insets.lands import largest_parts, part_units, without_islands
from pycnocli.cartogram.insets.remote import remote_groups
from pycnocli.errors import InputError, Notices, listing
from pycnocli.kernels import Floats, Ints
from pycnocli.options.publish import InsetOptions
from pycnocli.pipeline.source import Source
from pycnocli.plane.plane import WGS84
from pycnocli.plane.project import project_map
from pycnocli.text import quoted

MOST_GROUPS = 100  # more make no readable figure, and point to a column of names or codes
MOST_LETTERS = 24  # of two names that are both given
MAIN_LAND = "the main land"


def whole_map(source: Source) -> Group:
    return Group("", np.arange(source.borders.units), source.plane, source.borders)


def kept_land(source: Source, options: InsetOptions) -> Source:
    """The map less what --drop-islands leaves out; the very same if that is nothing."""
    if not options.drop_islands:
        return source
    borders = without_islands(source.borders, options.drop_islands / source.km2)
    return source if borders is source.borders else replace(source, borders=borders)


def groups_of(source: Source, areas: Floats, options: InsetOptions) -> list[Group]:
    """Each group on its own plane, in descending order of the `areas` that its units will have."""
    if options.inset_by is not None:
        names, member = _by_column(source, options.inset_by)
    elif options.insets:
        names, member = _by_distance(source)
    else:
        return [whole_map(source)]
    if len(names) == 1:
        return [whole_map(source)]
    order = np.argsort(-np.bincount(member, areas), kind="stable")
    return [_placed(source, names[k], np.flatnonzero(member == k), options.drop_islands) for k in order]


def warn_of_remote_parts(source: Source, options: InsetOptions, notices: Notices) -> None:
    """--insets moves whole units, which may not be what it was given for."""
    if not options.insets:
        return
    borders = kept_land(source, options).borders
    group, unit = remote_groups(borders, source.plane), part_units(borders)
    if len(spread := np.unique(unit[group != group[largest_parts(borders)][unit]])):
        notices.warn(
            f"--insets does not split a unit, so the remote parts of {listing(map(source.label, spread), 3)} "
            "stay far from the rest; give --drop-islands, or make those parts features of their own"
        )


def group_name(source: Source, units: Ints, parts: Ints) -> str:
    """A text that these units alone share, such as their state's name; or else their own names.

    Units with no names are called by the position of these polygons of theirs.
    """
    layer, features = source.layer, source.features[units].tolist()
    for column in layer.column_names() if len(units) > 1 else ():
        values = layer.values(column)
        shared = values[features[0]]
        is_name = isinstance(shared, str) and len(shared) > 2 and not any(map(str.isdigit, shared))
        if is_name and values.count(shared) == len(units) and all(values[k] == shared for k in features):
            return str(shared)
    names = source.names() or [None] * source.borders.units
    counts = np.nan_to_num(next(iter(source.counts.values()))[units])
    units = units[np.lexsort((-source.borders.areas[units], -counts))]
    units = units[np.sort(np.unique(source.whole_of[units], return_index=True)[1])]
    if not (known := list(filter(None, (names[unit] for unit in units.tolist())))):
        return _position(source, parts)
    if len(units) == 1 or (len(known) == len(units) == 2 and len("".join(known)) <= MOST_LETTERS):
        return ", ".join(known)
    return f"{known[0]} and {len(units) - 1:,} more"


def _position(source: Source, parts: Ints) -> str:
    middles = shapely.get_coordinates(shapely.centroid(shapely.get_parts(source.borders.shapes())[parts]))
    middle = np.median(middles, axis=0)
    if source.plane.crs.is_engineering:
        return f"{middle[0]:.6g}, {middle[1]:.6g}"
    ((lon, lat),) = source.plane.unproject(middle[None], WGS84)
    return f"{abs(lat):.0f}°{'NS'[int(lat < 0)]} {abs(lon):.0f}°{'EW'[int(lon < 0)]}"


def _by_distance(source: Source) -> tuple[list[str], Ints]:
    """A unit goes where its largest polygon goes."""
    largest = largest_parts(source.borders)
    group = remote_groups(source.borders, source.plane)[largest]
    numbers, member = np.unique(group, return_inverse=True)
    names = [
        group_name(source, np.flatnonzero(group == k), largest[group == k]) if k else MAIN_LAND
        for k in numbers
    ]
    return names, member


def _by_column(source: Source, column: str) -> tuple[list[str], Ints]:
    names, member = np.unique([text or "" for text in source.attribute(column).texts], return_inverse=True)
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"--inset-by {quoted(column)} makes {len(names):,} groups, and at most {MOST_GROUPS} "
            "can be laid out; give a column that has one value for the mainland and one for each inset"
        )
    return names.tolist(), member


def _placed(source: Source, name: str, units: Ints, least_km2: float | None) -> Group:
    layer = source.layer.take(source.features[units])
    # The repairs were owned up to when the whole map was placed.
    placed = project_map(layer.shapes, layer.crs, layer.labels(), Notices(), work_crs=source.work_crs)
    if len(placed.features) < len(units):
        raise InputError(f"a unit of the group {quoted(name)} has no area; leave it out with --where")
    borders = placed.borders
    if least_km2:
        borders = without_islands(borders, least_km2 * 1e6 / placed.plane.metres**2)
    return Group(name, units, placed.plane, borders)
