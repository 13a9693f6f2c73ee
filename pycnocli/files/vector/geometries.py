"""Reduce whatever geometry a file holds to flat, finite shapes of the kind that the caller needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely import GeometryType

from pycnocli import limits
from pycnocli.errors import InputError, Notices, counted, listing

Shapes = NDArray[np.object_]

_POLYGONAL = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON)
# Past this, the products that GEOS forms overflow. Some programs write -1.8e308 for no value.
LARGEST = 1e75


def named(labels: Sequence[str], indices: ArrayLike) -> str:
    """The first few of the features at `indices`, for a message."""
    return listing((labels[index] for index in np.unique(indices).tolist()), most=3)


def check_size(source: str, *, units: int = 0, vertices: int = 0) -> None:
    """Refuse a map that is past the limits."""
    for number, limit, noun in (
        (units, limits.MAX_UNITS, "features"),
        (vertices, limits.MAX_VERTICES, "vertices"),
    ):
        if number > limit:
            raise InputError(f"{source} has more than the limit of {limit:,} {noun}; split or simplify it")


def warn_of_closing(source: str, labels: Sequence[str], features: ArrayLike, notices: Notices) -> None:
    if np.size(features):
        defect = f"{source} has rings that are not closed, in {named(labels, features)}"
        notices.warn_or_refuse(defect, "closed them", "close them")


def usable_shapes(
    shapes: Shapes, source: str, labels: Sequence[str], notices: Notices, *, polygons: bool
) -> Shapes:
    """`shapes` in two dimensions, with None for empty ones; with `polygons`, only their polygons."""
    check_size(source, units=len(shapes), vertices=int(shapely.get_num_coordinates(shapes).sum()))
    if not len(shapes):
        raise InputError(f"{source} has no features")
    shapes = np.where(shapely.is_empty(shapes), None, shapes)  # type: ignore[call-overload]
    deep = shapely.has_z(shapes) | shapely.has_m(shapes)
    if deep.any():
        warn_of_flattening(source, notices)
        shapes[deep] = shapely.force_2d(shapes[deep])
    if polygons:
        shapes = _polygons_only(shapes, source, labels, notices)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    check_finite(points, owner, source, labels)
    return shapes


def warn_of_flattening(source: str, notices: Notices) -> None:
    notices.warn(f"{source} has Z or M coordinates; used x and y only")


def check_finite(
    points: NDArray[np.float64], owner: NDArray[np.intp], source: str, labels: Sequence[str]
) -> None:
    if not (usable := np.abs(points) < LARGEST).all():
        broken = named(labels, owner[~usable.all(axis=1)])
        raise InputError(
            f"{source} has coordinates that are not finite or are absurdly large, in {broken}; "
            "mend those features, or leave them out with --where"
        )


def _polygons_only(shapes: Shapes, source: str, labels: Sequence[str], notices: Notices) -> Shapes:
    kinds = shapely.get_type_id(shapes)
    others = np.flatnonzero(~np.isin(kinds, (*_POLYGONAL, GeometryType.MISSING)))
    found = sorted({shape.geom_type for shape in shapes[others]})
    stripped = []
    for index in others.tolist():
        parts = _simple_parts(shapes[index])
        kept = [part for part in parts if isinstance(part, shapely.Polygon)]
        shapes[index] = None if not kept else kept[0] if len(kept) == 1 else shapely.MultiPolygon(kept)
        if len(kept) < len(parts):
            stripped.append(index)
    if shapely.is_missing(shapes).all():
        content = f"only {listing(found)} geometry" if found else "no geometry at all"
        raise InputError(f"{source} has no polygons ({content}); give a map of areas, such as districts")
    if stripped:
        notices.warn_or_refuse(
            f"{source} has points or lines in {counted(len(stripped), 'feature')}: {named(labels, stripped)}",
            "kept only polygons",
            "remove them",
        )
    return shapes


def _simple_parts(shape: shapely.Geometry) -> list[shapely.Geometry]:
    if not hasattr(shape, "geoms"):
        return [] if shape.is_empty else [shape]
    return [part for member in shape.geoms for part in _simple_parts(member)]
