"""The zones, from a layer or from H3, laid over the units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from pycnocli.density.weights.exclusion import Exclusion
from pycnocli.density.zones.columns import Zoning
from pycnocli.density.zones.overlay import PROJECTED_SLIVER, ROUNDED_SLIVER, overlay
from pycnocli.errors import InputError
from pycnocli.files.vector.layer import Layer, records_from_columns
from pycnocli.pipeline.source import Source
from pycnocli.plane.plane import WGS84
from pycnocli.plane.project import onto_plane


def lay_out(source: Source, zones: Layer | int, exclusion: Exclusion | None) -> tuple[Layer, Zoning]:
    """`zones` is a layer, or a resolution of H3."""
    are_cells = isinstance(zones, int)
    layer = _hexagons(source, zones) if isinstance(zones, int) else zones
    units = source.borders.shapes()
    shapes = _on_plane(source, units, layer)
    unmoved = source.plane.native and layer.crs == source.plane.crs
    sliver = ROUNDED_SLIVER if unmoved else PROJECTED_SLIVER
    ground = usable = overlay(units, shapes, sliver, tile=are_cells)
    if not len(ground.unit):
        raise InputError(f"no zone of {layer.source} meets {source.layer.source}; check the CRS of both")
    if are_cells:
        met, numbers = np.unique(ground.zone, return_inverse=True)
        layer, shapes = replace(layer.take(met), positions=None), shapes[met]
        ground = usable = replace(ground, zone=numbers)
    if exclusion:
        usable = overlay(exclusion.land, shapes, sliver, tile=are_cells)
    absent = shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes)
    return layer, Zoning(ground, usable, np.where(absent, np.nan, shapely.area(shapes)))


def _hexagons(source: Source, resolution: int) -> Layer:
    from pycnocli.density.zones.hexagons import cells_near

    indices, shapes = cells_near(source.borders, source.plane, resolution)
    return Layer(f"h3:{resolution}", shapes, WGS84, records_from_columns(["h3"], [indices], len(indices)))


def _on_plane(source: Source, units: np.ndarray, zones: Layer) -> np.ndarray:
    try:
        shapes = onto_plane(zones.shapes, zones.crs, source.plane)
    except InputError as error:
        raise InputError(
            f"{zones.source} cannot be put on the map's plane from {zones.crs.name!r}; check --zones-crs"
        ) from error
    if zones.crs == source.layer.crs:
        # A zone that is one of the units has had the same repairs.
        unit_of = {shape: k for k, shape in enumerate(shapely.to_wkb(source.layer.shapes[source.features]))}
        twin = np.array([unit_of.get(shape, -1) for shape in shapely.to_wkb(zones.shapes)])
        shapes[twin >= 0] = units[twin[twin >= 0]]
    return shapes
