"""Taking away the smoothing wherever it might fold a mesh's map. With none, the map is surely one-to-one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycnocli.cartogram.elastic.mesh import MeshMap
from pycnocli.kernels import Floats, Ints


def _lattice(size: int) -> Floats:
    """Points spread evenly inside a triangle, as weights of its corners."""
    return (np.array([(i, j, size - 1 - i - j) for i in range(size) for j in range(size - i)]) + 1 / 3) / size


FIRST_LOOK, CLOSE_LOOK = (np.eye(3) * 7 + 1) / 10, _lattice(9)  # at every triangle, and at a suspect
# See `MeshMap.soundness`. A fold begins at about −3, where a quarter of the taps could undo all the others.
SUSPECT, FRAGILE = 0.5, -1.5


def unfolded(mesh_map: MeshMap) -> MeshMap:
    triangles = mesh_map.mesh.tree.triangles
    suspects = np.flatnonzero(
        ~(_soundness(mesh_map, np.arange(len(triangles)), FIRST_LOOK) > SUSPECT).all(axis=1)
    )
    # A smaller radius would only make a fold at a node smaller, and harder to find.
    while len(suspects := suspects[mesh_map.mesh.radii[triangles[suspects]].any(axis=1)]):
        soundness = _soundness(mesh_map, suspects, CLOSE_LOOK)
        is_fragile = ~(soundness > FRAGILE).all(axis=1)
        corners, worst = triangles[suspects[is_fragile]], CLOSE_LOOK[soundness[is_fragile].argmin(axis=1)]
        nearest = corners[np.arange(len(corners)), (worst * mesh_map.mesh.radii[corners]).argmax(axis=1)]
        mesh_map = unsmoothed(mesh_map, nearest)
        suspects = np.flatnonzero(np.isin(triangles, nearest).any(axis=1))
    return mesh_map


def unsmoothed(mesh_map: MeshMap, nodes: Ints) -> MeshMap:
    radii = mesh_map.mesh.radii.copy()
    radii[nodes] = 0
    return replace(mesh_map, mesh=replace(mesh_map.mesh, radii=radii))


def _soundness(mesh_map: MeshMap, chosen: Ints, probes: Floats) -> Floats:
    tree = mesh_map.mesh.tree
    corners = tree.nodes[tree.triangles[chosen]]
    points = sum(probes[:, corner, None] * corners[:, None, corner] for corner in range(3))
    return mesh_map.soundness(np.reshape(points, (-1, 2))).reshape(-1, len(probes))
