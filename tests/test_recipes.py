"""The recipes of docs/how-to/pipelines.md, taken from the page and run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pytest

from tests.conftest import COUNTS

PAGE = (Path(__file__).parents[1] / "docs" / "how-to" / "pipelines.md").read_text(encoding="utf-8")


def recipe(heading):
    return re.search(rf"^## {heading}\n.*?^```\w+\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1]


@pytest.fixture
def maps(write_map, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Path("maps").mkdir()
    write_map("maps/us_states.geojson", population=COUNTS)


def make(*arguments):
    command = ["make", "-j", "4", "OPTIONS=--grid 32 --res 2000", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, "MAKEFLAGS": ""})


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_makefile(maps, write_map):
    Path("Makefile").write_text(recipe("A Makefile"))
    write_map("maps/other.geojson", population=[3, 1, 2])
    Path("maps/broken.geojson").write_text("{")
    first = make("--keep-going")
    assert first.returncode and first.stdout.count("pycnocli run") == 3
    assert sorted(path.name for path in Path("out").iterdir()) == [
        f"{stem}_{kind}" for stem in ("other", "us_states") for kind in ("cartogram.geojson", "density.tif")
    ]
    Path("maps/broken.geojson").unlink()
    assert make("--question").returncode == 0


@pytest.mark.filterwarnings("ignore:.*cells this large")
def test_python(maps, capsys):
    exec(recipe("Python"), {})
    areas = geopandas.read_file("cartogram.gpkg").area
    np.testing.assert_allclose(areas / areas.sum(), np.divide(COUNTS, sum(COUNTS)), rtol=1e-3)
    assert f"people on the grid: {sum(COUNTS):,}\n" in capsys.readouterr().out
