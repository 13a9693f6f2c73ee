"""The transform of a finished cartogram, for --save-transform."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.cartogram.insets.groups import SolvedGroup
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.source import Source
from pycnocli.plane.project import onto_plane
from pycnocli.transform.chord_errors import straightened_steps
from pycnocli.transform.projection import GroupProjection, Inset, Transform
from pycnocli.transform.warping import widened


def make_transform(source: Source, cartogram: Cartogram) -> Transform:
    """The cartogram must have kept its stages."""
    pieces = [
        GroupProjection(
            solved.group.plane,
            solved.domain.bounds,
            straightened_steps(solved.stages),
            solved.scale,
            solved.shift,
            None if solved.frame is None else _inset(source, solved),
        )
        for solved in cartogram.groups
    ]
    return Transform(source.layer.crs, cartogram.crs, pieces)


def _inset(source: Source, solved: SolvedGroup) -> Inset:
    group, layer = solved.group, source.layer
    land = shapely.union_all(group.borders.shapes())
    others = onto_plane(
        layer.shapes[np.delete(source.features, group.units)], layer.crs, widened(group.plane)
    )
    return Inset(group.name, land, shapely.union_all(others).difference(land), solved.frame)
