"""Taking away the smoothing wherever it would fold a mesh's map. With none, the map is surely one-to-one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycnocli.borders.steps import determinant
from pycnocli.cartogram.elastic.mesh import MeshMap
from pycnocli.kernels import Floats, Ints


def _lattice(size: int) -> Floats:
    """Points spread evenly inside a triangle, as weights of its corners."""
    return (np.array([(i, j, size - 1 - i - j) for i in range(size) for j in range(size - i)]) + 1 / 3) / size


# Every triangle gets a first look. One near a suspect gets a second, and a third if its least determinant
# is below the first of these times its median, and it is stretched about the second times.
FIRST_LOOK, SECOND_LOOK, THIRD_LOOK = _lattice(2), _lattice(6), _lattice(32)
UNEVEN, SHEARED = 0.45, 6
# Smoothing adds up Jacobians, which is safe while they are alike. A triangle is a suspect if the smooth
# one differs from its own by this much, as measured in its own image.
UNLIKE = 4.0
LEAST_DETERMINANT = 0.3  # of the least of the triangles around: any less, and it may fold between probes
EASINGS = (0.6, 0.6, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0)  # of the radii around a fold, round by round


def unfolded(mesh_map: MeshMap) -> MeshMap:
    mesh, triangles = mesh_map.mesh, mesh_map.mesh.tree.triangles
    linear = _jacobians(
        replace(mesh_map, mesh=replace(mesh, radii=0 * mesh.radii)), np.arange(len(triangles)), _lattice(1)
    )
    least = np.full(len(mesh.radii), np.inf)
    np.minimum.at(least, triangles.ravel(), np.repeat(determinant(linear), 3))
    least = LEAST_DETERMINANT * least[triangles].min(axis=1)

    smooth, own = (
        _jacobians(mesh_map, np.arange(len(triangles)), FIRST_LOOK),
        np.repeat(linear, len(FIRST_LOOK), axis=0),
    )
    change = (smooth - own).reshape(-1, 2, 2)
    inverse = (own[:, [3, 1, 2, 0]] * (1, -1, -1, 1) / determinant(own)[:, None]).reshape(-1, 2, 2)
    is_unlike = (np.abs(np.einsum("nij,njk->nik", change, inverse)).reshape(len(triangles), -1) > UNLIKE).any(
        axis=1
    )
    touched = triangles[is_unlike]
    is_sheared = (linear**2).sum(axis=1) > SHEARED * determinant(linear)
    for easing in EASINGS:
        suspects = np.flatnonzero(np.isin(triangles, touched).any(axis=1))
        dets = determinant(_jacobians(mesh_map, suspects, SECOND_LOOK)).reshape(-1, len(SECOND_LOOK))
        lowest = dets.min(axis=1)
        uneven = (lowest > least[suspects]) & (lowest < UNEVEN * np.median(dets, axis=1))
        uneven &= is_sheared[suspects]
        dets = determinant(_jacobians(mesh_map, suspects[uneven], THIRD_LOOK)).reshape(-1, len(THIRD_LOOK))
        lowest[uneven] = dets.min(axis=1)
        touched = triangles[suspects[~(lowest > least[suspects])]]
        if not len(touched):
            break
        radii = mesh_map.mesh.radii.copy()
        radii[touched] *= easing
        mesh_map = replace(mesh_map, mesh=replace(mesh, radii=radii))
    return mesh_map


def unsmoothed(mesh_map: MeshMap, spots: Floats) -> MeshMap:
    """The map with no smoothing around these points."""
    mesh = mesh_map.mesh
    radii = mesh.radii.copy()
    radii[mesh.stencils(spots)[2]] = 0
    return replace(mesh_map, mesh=replace(mesh, radii=radii))


def _jacobians(mesh_map: MeshMap, chosen: Ints, probes: Floats) -> Floats:
    tree = mesh_map.mesh.tree
    return mesh_map.linearised(
        np.einsum("pc,tcx->tpx", probes, tree.nodes[tree.triangles[chosen]]).reshape(-1, 2)
    )[1]
