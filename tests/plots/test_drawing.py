"""Layout, thinning, labels and sampling, on shapes whose answers are known."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.borders.grid import Grid
from pycnocli.plane.plane import WGS84, Plane
from pycnocli.plots.atlas.coasts import edge_sides
from pycnocli.plots.atlas.regions import main_bounds
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.labels import place
from pycnocli.plots.layout import FOOT, HEAD, arrange
from pycnocli.plots.page import Box, Page
from pycnocli.plots.panel import MOST_VERTICES, Panel
from pycnocli.plots.steps import chosen_passes

PLANE = Plane(pyproj.CRS.from_epsg(3035), 1.0, True, True)


def panel_of(shapes, view=None):
    return Panel(Page(300, 300, "png"), Box(0, 0, 300, 300), weld(np.array(shapes)), view)


@pytest.mark.parametrize("aspect", [0.01, 0.5, 1, 1.6, 2.4, 5, 100])
@pytest.mark.parametrize("change", [0.5, 1, 2])
@pytest.mark.parametrize("panels", [1, 2, 3])
def test_maps_and_key_share_the_page_without_overlap(aspect, change, panels):
    layout = arrange([aspect, aspect, aspect * change][-panels:], aspect)
    maps = layout.maps
    assert len(maps) == panels
    boxes = [shapely.box(box.left, box.top - HEAD, box.right, box.bottom + FOOT) for box in maps]
    boxes.append(shapely.box(layout.key.left, layout.key.top, layout.key.right, layout.key.bottom))
    assert shapely.box(0, 0, layout.width, layout.height).contains(boxes).all()
    assert all(one.intersection(other).area < 1e-6 for one, other in combinations(boxes, 2))
    assert 0.5 < layout.width / layout.height < (2.5 if panels == 3 else 4)


@pytest.mark.parametrize("view", [None, (0.9, -0.1, 1.1, 0.1)])
def test_detail_is_dropped_but_not_the_shape(view):
    disc, islet = shapely.Point(0, 0).buffer(1, 50_000), shapely.Point(1.05, 0).buffer(1e-6)
    panel = panel_of([disc, islet], view)
    assert len(panel.borders.xy) < MOST_VERTICES / 10
    frame = shapely.Polygon(panel.box.outline.vertices)
    expected = shapely.transform(disc, panel.to_page).intersection(frame)
    assert panel.shapes[0].intersection(frame).area == pytest.approx(expected.area, rel=1e-3)
    assert panel.shapes[1].area > 0


def test_a_remote_islet_is_cropped_unless_it_is_a_unit():
    mainland, islet = shapely.box(0, 0, 100, 100), shapely.box(500, 0, 501, 1)
    assert main_bounds(weld(np.array([mainland | islet])))[2] < 110
    assert main_bounds(weld(np.array([mainland, islet])))[2] == 501


@pytest.mark.parametrize("flip", [1, -1])
def test_a_hairline_gap_is_a_border_and_a_strait_is_a_coast(flip):
    borders = weld(
        np.array([shapely.box(0, 0, 1, 1), shapely.box(1.001, 0, 2, 1), shapely.box(2.1, 0, 3, 1)])
    )
    sides = edge_sides(borders.moved(borders.xy * (1, flip)), 0.01)
    assert sides[sides[:, 1] >= 0].tolist() == [[0, 1]]
    assert borders.lengths[(sides[:, 0] >= 0) & (sides[:, 1] < 0)].sum() == pytest.approx(2 * 2.899 + 4)


def test_labels_lie_in_their_units_and_apart():
    ring = shapely.box(0, 0, 6, 6) - shapely.box(1, 1, 5, 5)
    shapes = [ring, shapely.box(1, 1, 5, 5), shapely.box(6, 0, 6.1, 6), shapely.box(6.1, 0, 7.5, 3)]
    panel = panel_of([*shapes, shapely.box(6.1, 3, 7.5, 6)])
    labels = place(panel, ["Ring", "Core", "Ribbon", "Upper Longshire", None])
    assert {label.text for label in labels} == {"Ring", "Core", "Upper\nLongshire"}
    for label in labels:
        assert panel.shapes[label.unit].intersection(label.box).area > 0.95 * label.box.area
    assert not any(one.box.intersects(other.box) for one, other in combinations(labels, 2))


@pytest.mark.parametrize("west", [-20, 340])
def test_a_raster_in_degrees_is_read_from_the_plane(west):
    surface = DensityImage(np.arange(800.0).reshape(20, 40), Grid(west, 60, 1, -1, 20, 40), WGS84, PLANE)
    points = PLANE.project(np.array([[-19.5, 59.5], [10.5, 52.5], [30, 50]]), WGS84)
    np.testing.assert_array_equal(surface.at(points), [0, 7 * 40 + 30, np.nan])


def test_fine_cells_are_averaged_and_a_window_is_found():
    values = np.array([[1, 3, np.nan, np.nan], [5, 7, np.nan, 8]], np.float32)
    surface = DensityImage(values, Grid(0, 2, 1, -1, 2, 4), PLANE.crs, PLANE)
    assert surface.coarsened(2).at(np.array([[0.5, 0.5], [2.5, 1.5]])).tolist() == [4, 8]
    assert surface.window((1, -5, 9, 9)) == (1, 0, 4, 2)
    assert surface.window((1, 0, 3, 1)) is None
    assert surface.window((10, 10, 20, 20)) is None


@pytest.mark.parametrize("flows", [0, 1, 5, 6, 7, 11, 200])
def test_the_passes_shown_are_flows_from_the_first_to_the_last(flows):
    stages = [SimpleNamespace(blur=blur) for blur in (1.0, None) * flows]
    shown = chosen_passes(stages)
    assert shown == sorted(set(shown)) and len(shown) == min(flows, 5)
    assert all(stages[index].blur for index in shown)
    assert not flows or (shown[0], shown[-1]) == (0, 2 * flows - 2)
