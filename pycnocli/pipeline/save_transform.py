"""The transform of a finished cartogram, for --save-transform."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.insets import SolvedGroup
from pycnocli.pipeline.source import Source
from pycnocli.plane.project import onto_plane
from pycnocli.transform.chord_errors import straightened_steps
from pycnocli.transform.projection import GroupProjection, Inset, Transform
from pycnocli.transform.warping import widened


def make_transform(source: Source, cartogram: Cartogram) -> Transform:
    """The cartogram must have kept its stages."""
    pieces = [
        GroupProjection(
            part.group.plane,
            part.domain.bounds,
            straightened_steps(part.stages),
            part.scale,
            part.shift,
            None if part.frame is None else _inset(source, part),
        )
        for part in cartogram.parts
    ]
    return Transform(source.layer.crs, cartogram.crs, pieces)


def _inset(source: Source, part: SolvedGroup) -> Inset:
    group, layer = part.group, source.layer
    land = shapely.union_all(group.borders.shapes())
    others = onto_plane(
        layer.shapes[np.delete(source.features, group.units)], layer.crs, widened(group.plane)
    )
    return Inset(group.name, land, shapely.union_all(others).difference(land), part.frame)
