"""Unfold one object of a TopoJSON topology into a GeoJSON FeatureCollection."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError
from pycnocli.files.vector.geometries import check_size
from pycnocli.text import quoted

# How many levels of lists lie above each type's lines, which are lists of arc numbers.
_NESTING = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}


def is_topology(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and document.get("type") == "Topology"
        and isinstance(document.get("objects"), dict)
    )


def unfold(topology: dict[str, Any], name: str, source: str) -> dict[str, Any]:
    try:
        layer = topology["objects"][name]
        members = layer["geometries"] if layer["type"] == "GeometryCollection" else [layer]
        with np.errstate(invalid="raise", over="raise"):
            arcs = _Arcs(topology, source)
            features = [
                {key: member[key] for key in ("id", "properties") if key in member}
                | {"geometry": arcs.geometry(member)}
                for member in members
            ]
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError):
        raise InputError(f"{source}: the object {quoted(name)} or its arcs are not valid TopoJSON") from None
    return {"features": features, "crs": topology.get("crs") or layer.get("crs")}


class _Arcs:
    def __init__(self, topology: dict[str, Any], source: str) -> None:
        self._source = source
        self._transform = topology.get("transform")
        self._vertices = 0
        arcs = [np.array(arc, dtype=float)[:, :2] for arc in topology.get("arcs", [])]
        # Quantised arcs hold steps, not positions.
        self._arcs = [self._place(arc.cumsum(axis=0) if self._transform else arc) for arc in arcs]

    def geometry(self, member: dict[str, Any]) -> dict[str, Any] | None:
        kind = member.get("type")
        if kind is None:
            return None
        if kind == "GeometryCollection":
            return {"type": kind, "geometries": list(filter(None, map(self.geometry, member["geometries"])))}
        if kind in ("Point", "MultiPoint"):
            return {"type": kind, "coordinates": self._place(np.array(member["coordinates"], float)[..., :2])}
        return {"type": kind, "coordinates": self._lines(member["arcs"], _NESTING[kind])}

    def _place(self, points: NDArray[np.float64]) -> Any:
        if self._transform:
            points = points * self._transform["scale"] + self._transform["translate"]
        return points.tolist()

    def _lines(self, numbers: list[Any], nesting: int) -> list[Any]:
        if nesting:
            return [self._lines(inner, nesting - 1) for inner in numbers]
        line: list[Any] = []
        for number in numbers:
            arc = self._arcs[number] if number >= 0 else self._arcs[~number][::-1]
            # An arc can be used any number of times, so a small file can unfold into a huge map.
            self._vertices += len(arc)
            check_size(self._source, vertices=self._vertices)
            line += arc[1:] if line else arc
        return line
