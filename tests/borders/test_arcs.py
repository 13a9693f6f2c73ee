"""Welding, the box tree, and moving borders without crossings."""

import numpy as np
import pytest
import shapely
from shapely import box

from pycnocli.borders.arcs import weld
from pycnocli.borders.crossings import conflicts
from pycnocli.borders.douglas_peucker import douglas_peucker
from pycnocli.borders.move import move
from pycnocli.borders.rtree import RTree

ENCLAVE = box(1, 1, 2, 2)
SHAPES = np.array(
    [box(0, 0, 4, 4) - ENCLAVE, ENCLAVE, shapely.MultiPolygon([box(4, 0, 6, 4), box(7, 7, 8, 9)])]
)


def test_a_shared_border_exists_once():
    borders = weld(SHAPES)
    assert sorted(map(sorted, borders.sides.tolist())) == [[-1, 0], [-1, 2], [-1, 2], [0, 1], [0, 2]]
    assert borders.areas.tolist() == [15, 1, 10]
    assert borders.perimeters.tolist() == [20, 4, 18]
    assert shapely.equals(borders.shapes(), SHAPES).all()


def test_splitting_keeps_the_shapes_and_the_outline_undoes_it():
    borders = weld(SHAPES)
    divided = borders.divided(np.full(len(borders.xy), 4))
    assert shapely.equals(divided.shapes(), SHAPES).all()
    assert shapely.coverage_is_valid(divided.shapes())
    np.testing.assert_array_equal(douglas_peucker(divided, np.full(5, 1e-9)).xy, borders.xy)


@pytest.mark.parametrize("size", [0, 1, 2, 4, 5, 16, 17, 400])
def test_the_box_tree_finds_what_an_strtree_finds(size):
    corners = np.random.default_rng(4).random((size + 300, 2))
    boxes = np.hstack([corners, corners + np.random.default_rng(5).random(corners.shape) ** 4])
    start, found = RTree.of(boxes[:size]).overlaps(boxes[size:])
    expected = shapely.STRtree(box(*boxes[:size].T)).query(box(*boxes[size:].T))
    pairs = zip(np.repeat(np.arange(300), np.diff(start)), found, strict=True)
    assert sorted(pairs) == sorted(zip(*expected, strict=True))


def test_an_islet_that_jumps_over_a_coast_is_a_conflict():
    borders = weld(np.array([box(0, 0, 10, 10), box(5, 10.1, 5.1, 10.2)]))
    assert len(conflicts(borders, borders.xy, 1e-12)[0]) == 0
    jumped = borders.xy - [0, 0.5] * (borders.xy[:, 1:] > 10)
    edges, fractions = conflicts(borders, jumped, 1e-12)
    np.testing.assert_allclose(borders.along(edges, fractions), [[5, 10]])


def scribbles(seed):
    """Rings of 40 short edges each, scattered so that some cross."""
    random = np.random.default_rng(seed)
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rings = random.uniform(0.7, 1, (120, 40, 1)) * np.column_stack([np.cos(turn), np.sin(turn)])
    return weld(shapely.polygons(rings + random.uniform(0, 50, (120, 1, 2))))


@pytest.mark.parametrize("seed", range(3))
def test_the_longer_of_two_edges_that_cross_is_in_conflict(seed):
    borders = scribbles(seed)
    edges = np.flatnonzero(borders.is_edge)
    lines = shapely.linestrings(borders.xy[np.column_stack([edges, edges + 1])])
    one, other = shapely.STRtree(lines).query(lines, "crosses")
    expected = np.unique(edges[one[shapely.length(lines[one]) > shapely.length(lines[other])]])
    assert len(expected)
    np.testing.assert_array_equal(conflicts(borders, borders.xy, 1e-12)[0], expected)


@pytest.mark.parametrize("seed", range(20))
def test_a_search_around_one_moved_vertex_finds_the_edge_that_it_has_crossed(seed):
    x, y = np.indices((12, 12)).reshape(2, -1) * 11
    borders = weld(shapely.segmentize(box(x, y, x + 10, y + 10), 1))
    x, y = borders.xy.T
    sides = np.flatnonzero((x % 11 == 10) & (x < 130) & (y % 11 > 0) & (y % 11 < 9))
    vertex = np.random.default_rng(seed).choice(sides)
    moved = borders.xy.copy()
    moved[vertex] += (1.1, 0.1)
    edges = conflicts(borders, moved, 1e-12, np.arange(len(moved)) == vertex)[0]
    assert [x[vertex] + 1, y[vertex] + 0.5] in borders.along(edges, np.full(len(edges), 0.5)).tolist()


def test_bending_splits_edges_until_nothing_crosses():
    strips = weld(np.array([box(0, 0, 10, 1), shapely.segmentize(box(0, 1.001, 10, 2), 0.7)]))

    def bend(xy):
        return xy - np.column_stack([0 * xy[:, 0], np.sin(xy[:, 0] * np.pi / 10)])

    assert shapely.overlaps(*strips.moved(bend(strips.xy)).shapes())
    done = move(strips, bend, 1e-12, room=100)
    assert len(done.stuck) == 0
    assert shapely.disjoint(*done.after.shapes())
    np.testing.assert_array_equal(done.after.xy, bend(done.before.xy))
    assert len(move(strips, bend, 1e-12, room=0).stuck) > 0
