"""Hypothesis's settings, and fixtures for tests that go through the command line."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pytest
import shapely
from click.testing import CliRunner, Result
from hypothesis import HealthCheck, settings

# The suite tries the same few examples each time. `make fuzz` tries many new ones.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), derandomize=False, max_examples=8000)
settings.load_profile("seeded")

# Three by two squares of 10 km, in an equal-area CRS, row by row from the south-west.
CRS, WEST, SOUTH, SIDE = "EPSG:3035", 4_300_000, 3_200_000, 10_000
COUNTS = (100, 250, 80, 300, 120, 150)


def squares(
    number: int, west: float = WEST, south: float = SOUTH, side: float = SIDE, across: int = 3
) -> list[shapely.Polygon]:
    places = (divmod(k, across) for k in range(number))
    return [
        shapely.box(west + i * side, south + j * side, west + (i + 1) * side, south + (j + 1) * side)
        for j, i in places
    ]


@pytest.fixture
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """An empty folder, which is the current one."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder: Path) -> Callable[..., Result]:
    """Run pycnocli in this process and in `folder`, and check its exit status unless that is None.

    cli("run", path, "-c", "pop", "--grid", 32, status=0, stdin=None).stderr
    """
    from pycnocli.cli import cli as group

    def invoke(*arguments: object, status: int | None = 0, stdin: str | bytes | None = None) -> Result:
        words = [str(each) for each in arguments]
        result = CliRunner().invoke(group, words, input=stdin, catch_exceptions=False, prog_name="pycnocli")
        assert status in (None, result.exit_code), f"exit {result.exit_code}: {result.stderr}"
        return result

    return invoke


@pytest.fixture
def write_map(folder: Path) -> Callable[..., Path]:
    """Write GeoJSON into `folder`: by default six squares with a `name` (A to F) and a `pop` (COUNTS).

    write_map("other.geojson", pop=[1, 2, None], cases=[4, 5, 6])  # as many squares as values
    write_map(crs=None)  # squares of half a degree, in lon/lat
    write_map(shapes=[...], crs="EPSG:32633", pop=[...])
    """

    def write(
        path: str | Path = "map.geojson",
        shapes: Sequence[shapely.Geometry | None] | None = None,
        crs: str | None = CRS,
        **columns: Sequence[Any],
    ) -> Path:
        columns = columns or {"pop": COUNTS[: None if shapes is None else len(shapes)]}
        size = len(next(iter(columns.values())))
        columns = {"name": [chr(ord("A") + k) for k in range(size)], **columns}
        if shapes is None:
            shapes = squares(size) if crs else squares(size, 15, 45, 0.5)
        features = [
            {
                "type": "Feature",
                "properties": dict(zip(columns, row, strict=True)),
                "geometry": None if shape is None else shapely.geometry.mapping(shape),
            }
            for shape, *row in zip(shapes, *columns.values(), strict=True)
        ]
        member = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
        (folder / path).write_text(json.dumps({"type": "FeatureCollection", **member, "features": features}))
        return folder / path

    return write
