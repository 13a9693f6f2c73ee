"""Nothing is fetched where PROJ_NETWORK=ON. PROJ's server is a stand-in on 127.0.0.1 that has no grids."""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio

from tests.conftest import squares

# From WGS 84 the best way to Britain's national grid is by a grid file.
WEST, SOUTH, SIDE = 400_000, 300_000, 10_000
API = """
import json, os, geopandas, numpy, pyproj, pycnocli
frame = geopandas.read_file("map.geojson")
options = {"grid": 32, "res": 500, "method": "plateau", "units": "count", "weights": "w.tif", "threads": 2}
numpy.save("d.npy", pycnocli.run(frame, "pop", dst_crs="EPSG:4326", **options).density)
print(json.dumps([pyproj.network.is_network_enabled(), os.environ["PROJ_NETWORK"]]))
"""
THREADS = """
import numpy, pyproj
from pycnocli.kernels import in_parallel, threads
from pycnocli.plane.plane import WGS84, reproject
with threads(2):
    in_parallel(lambda _: pyproj.CRS(27700), range(8))
    assert numpy.isfinite(reproject(numpy.tile([-2.0, 52.6], (200_000, 1)), WGS84, pyproj.CRS(27700))).all()
assert pyproj.network.is_network_enabled()
"""


@pytest.fixture
def online(folder):
    """Run Python as conda would set it up. Gives what it printed, and what it asked the server for."""
    asked = []

    class NoGrids(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    def run(*arguments):
        environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(folder),
        }
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout, asked

    with HTTPServer(("127.0.0.1", 0), NoGrids) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield run
        server.shutdown()


@pytest.fixture
def britain(write_map):
    """Two squares, and weights in degrees: 1 to the south of their middle, and 3 to the north."""
    write_map(shapes=squares(2, WEST, SOUTH, SIDE), crs="EPSG:27700", pop=[100, 100])
    helmert = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy "
    helmert += "+towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489"
    to_degrees = pyproj.Transformer.from_crs(helmert, 4326, always_xy=True)
    _, middle = to_degrees.transform(WEST + SIDE, SOUTH + SIDE / 2)
    grid = {"width": 100, "height": 400, "transform": rasterio.Affine(0.01, 0, -2.3, 0, -5e-4, middle + 0.1)}
    with rasterio.open("w.tif", "w", count=1, dtype="uint8", crs="EPSG:4326", **grid) as raster:
        raster.write(np.repeat([3, 1], 200 * 100).reshape(1, 400, 100))


def check_weighted(density):
    """Three quarters lie in the north. Without the datum shift, of some 40 m, it would be 0.747."""
    rows = np.nansum(density, axis=1, dtype=float)
    rows = rows[rows > 0]
    assert rows[: len(rows) // 2].sum() / 200 == pytest.approx(0.75, abs=1e-3)


def test_the_stand_in_would_see_a_fetch(online):
    script = "import pyproj; pyproj.Transformer.from_crs(4326, 27700).transform(52.6, -2)"
    assert online("-c", script)[1]


def test_the_command_fetches_nothing(online, britain):
    options = "-c pop --res 500 --method plateau --units count --weights w.tif --density d.tif"
    assert online("-m", "pycnocli", "run", "map.geojson", *options.split())[1] == []
    with rasterio.open("d.tif") as raster:
        check_weighted(raster.read(1, masked=True).filled(np.nan))


def test_the_api_fetches_nothing_and_leaves_its_callers_settings(online, britain):
    printed, asked = online("-c", API)
    assert (json.loads(printed), asked) == ([True, "ON"], [])
    check_weighted(np.load(Path("d.npy")))


def test_nor_does_a_thread_that_has_used_proj_before(online):
    assert online("-c", THREADS)[1] == []
