"""The course of the relaxation: flow passes give the start, the mesh relaxes, and the borders follow it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.cartogram.domain import PADDING, Domain
from pycnocli.cartogram.elastic.globe import MARGIN, Globe
from pycnocli.cartogram.elastic.mesh import Mesh, MeshMap
from pycnocli.cartogram.elastic.outline import fitted_mesh
from pycnocli.cartogram.elastic.relax import Relaxation
from pycnocli.cartogram.elastic.step import Elastic
from pycnocli.cartogram.elastic.unfold import unfolded, unsmoothed
from pycnocli.cartogram.flow.passes import draft_passes
from pycnocli.cartogram.state import Stage, State
from pycnocli.kernels import Floats
from pycnocli.plane.cylindrical import EqualEarth

START_PASSES = 4  # narrower ones squeeze the land around a city in ways that the relaxation must undo
MOST_LAND = 0.7  # of the globe; any more has no room to leave the rim
VIEW_EDGE = 1 / 256  # of the domain: so short an edge is straight in Equal Earth too
RIM_CELLS = 24  # along the globe's height, at its rim
RIM_HALVINGS = 6  # at most, of the gaps between its points
EDGES_PER_CELL = 4  # of a straight border, which then bends without corners
ATTEMPTS = 2  # at moving the borders to one position of the mesh
MOST_VERTICES = 0.5  # of those to spare, which that may add


class RelaxationFailed(Exception):
    """Its message is the reason."""


def relaxed_stages(
    state: State, globe: Globe | None, cells: int, blur: float | None, should_stop: Callable[[], bool]
) -> Iterator[Stage]:
    """The drafts of the flow passes, and then the one step that takes their place."""
    borders, domain, view = state.borders, state.domain, globe.view if globe else None
    if globe and state.targets.sum() > MOST_LAND * globe.area:
        raise RelaxationFailed("the land fills the globe")
    if view:
        borders = borders.divided(np.ceil(borders.lengths / (VIEW_EDGE * domain.extent)).astype(np.int64))
        borders = borders.moved(view.forward(borders.xy))
    rim = np.empty((0, 2))
    if globe:
        domain, rim = _with_rim(domain, globe)
    mesh, outline, sizes = fitted_mesh(
        borders, state.targets, domain, rim, globe.height / RIM_CELLS if globe else 1
    )
    # The outline is to grow as the true borders must.
    draft = State(outline, state.targets * outline.areas / borders.areas, domain, 0)
    relaxation = Relaxation(mesh, outline, draft.targets, globe, _along_cells(mesh, rim))

    start = relaxation.position(mesh.tree.nodes)
    if start is None:
        raise RelaxationFailed("a unit is too thin for its mesh")
    nodes = start.nodes
    for stage in draft_passes(draft, cells, blur, START_PASSES):
        nodes = np.where(mesh.tree.on_rim[:, None], nodes, stage.step.forward(nodes))
        start = relaxation.position(nodes) or start
        yield stage
    path = [start]
    for position in relaxation.steps(start):
        path.append(position)
        if should_stop():
            break

    state = state.with_edges_within(sizes / EDGES_PER_CELL)
    while len(path) > 1:
        if _stays_on(globe, path[-1].outline) and (
            last := _followed(state, MeshMap(mesh, path[-1].nodes), view)
        ):
            yield last
            return
        del path[len(path) * 3 // 4 :]  # an earlier position is gentler, and leaves more to the finish
    raise RelaxationFailed(
        "it found no step that keeps the borders apart" + " and on the globe" * bool(globe)
    )


def _followed(state: State, mesh_map: MeshMap, view: EqualEarth | None) -> Stage | None:
    """The borders moved by the mesh, or None if they tangle."""
    for _ in range(ATTEMPTS):
        step = Elastic(mesh_map := unfolded(mesh_map), view)
        done = state.attempt(step, may_use=MOST_VERTICES)
        if not len(done.stuck):
            return state.stage(step, done, "elastic")
        spots = done.before.xy[done.stuck]  # at a fold that was too small to find
        mesh_map = unsmoothed(mesh_map, mesh_map.mesh.stencils(view.forward(spots) if view else spots)[2])
    return None


def _with_rim(domain: Domain, globe: Globe) -> tuple[Domain, Floats]:
    """The domain of the mesh, and the points of the globe's rim that lie well inside it."""
    low, high = globe.rim.min(axis=0), globe.rim.max(axis=0)
    pad = PADDING * globe.height
    if globe.view or np.allclose(
        domain.bounds, [*low, *high], atol=0.01 * globe.height
    ):  # the domain is the globe
        domain = Domain((low[0] - pad, low[1] - pad, high[0] + pad, high[1] + pad))
    inner = (globe.rim > np.add(domain.bounds[:2], pad / 4)) & (
        globe.rim < np.subtract(domain.bounds[2:], pad / 4)
    )
    return domain, globe.rim[inner.all(axis=1)]


def _along_cells(mesh: Mesh, rim: Floats) -> Floats:
    """The rim with more points where the cells are small, or an island there could swell out between two."""
    for _ in range(RIM_HALVINGS if len(rim) else 0):
        following = np.roll(rim, -1, axis=0)
        middles, lengths = (rim + following) / 2, np.hypot(*(following - rim).T)
        sides = mesh.tree.sides[mesh.tree.triangles[mesh.stencils(middles)[0], 0]]
        # Where the rim leaves the domain it has a gap, which is no part of it.
        long = np.flatnonzero((lengths > sides / 2) & (lengths < 2 * np.quantile(lengths, 0.9)))
        rim = np.insert(rim, long + 1, middles[long], axis=0)
    return rim


def _stays_on(globe: Globe | None, outline: Borders) -> bool:
    if globe is None:
        return True
    hull = shapely.get_coordinates(shapely.linestrings(outline.xy).convex_hull)
    return bool(globe.excess(hull)[0].max() < -MARGIN / 10 * globe.height)
