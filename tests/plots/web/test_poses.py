"""The page's data, without a browser."""

import base64
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.plots.atlas.plates import Plate
from pycnocli.plots.web.poses import MOST_VERTICES, packed, shared_vertices


def test_packing_follows_its_format():
    # Steps of 3, -1 and 300 are 6, 1 and 600 once their signs are folded in; low bytes come first.
    assert zlib.decompress(base64.b64decode(packed(np.array([3, 2, 302]), "u2"))) == bytes(
        [6, 1, 88, 0, 0, 2]
    )


def test_cartograms_with_vertices_of_their_own_are_matched():
    true = weld(np.array([shapely.box(1, 1, 2, 2), shapely.box(2, 1, 3, 2)]))
    plates = []
    for pieces, power in ((200, 2), (330, 3)):
        divided = true.divided(np.full(len(true.xy), pieces))
        z = (divided.xy @ (1, 1j)) ** power
        plates.append(Plate(divided.moved(np.column_stack([z.real, z.imag])), [], [], divided.xy))
    before, squared, cubed = (
        pose.xy @ (1, 1j) for pose in shared_vertices(replace(plates[0], borders=true), plates)
    )
    assert squared == pytest.approx(before**2, abs=1e-4) and cubed == pytest.approx(before**3, abs=1e-3)


def test_a_jagged_coast_is_thinned_to_the_budget():
    turn = np.linspace(0, 2 * np.pi, 200_000, endpoint=False)
    radius = 1 + 3e-4 * (np.arange(len(turn)) % 2)
    borders = weld(
        np.array([shapely.Polygon(np.column_stack([radius * np.cos(turn), radius * np.sin(turn)]))])
    )
    (pose,) = shared_vertices(Plate(borders, [], []), [])
    assert len(pose.xy) <= MOST_VERTICES and pose.areas == pytest.approx(np.pi, rel=2e-3)


def test_a_speck_between_two_junctions_keeps_an_area():
    speck = shapely.box(1, 0.5, 1 + 1e-6, 0.5 + 1e-6)
    land = shapely.box(0, 0, 1, 1).union(speck).difference(speck)
    (pose,) = shared_vertices(Plate(weld(np.array([land, speck])), [], []), [])
    assert (shapely.area(pose.shapes()) > 0).all()


def test_the_same_run_gives_the_same_page(cli, write_map):
    write_map()
    for name in ("a.html", "b.HTM"):
        cli("run", "map.geojson", "-c", "pop", "--grid", 32, "--res", 1000, "--plot", name)
    assert Path("a.html").read_bytes() == Path("b.HTM").read_bytes()
