"""The options for tables and units, through each door."""

import json
import re
import shlex
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

import pycnocli
from tests.conftest import SIDE, SOUTH, WEST, squares

QUICK = ("--grid", 32)
LONG = "name,year,pop\n" + "".join(
    f"{name},{year},{count}\n"
    for year, counts in ((2021, (3, 2, 1)), (2020, (1, -9, 3)))
    for name, count in zip("ABC", counts, strict=True)
)
PIVOT = ("--table", "long.csv", "--join", "name", "-c", "pop", "--pivot", "year", "--na-value", -9)
ISLAND = shapely.box(WEST, SOUTH - SIDE, WEST + SIDE / 5, SOUTH - SIDE * 4 / 5)


@pytest.fixture
def long(write_map):
    Path("long.csv").write_text(LONG + "D,2021,4\n")
    return write_map(other=[0, 0, 0])


@pytest.fixture
def parts(write_map):
    """A has a square and an island, and B two squares that touch."""
    return write_map(shapes=[*squares(4), ISLAND], name=list("ABBCA"), pop=[500, 900, 900, 100, 500])


def shares(frame, by=None):
    areas = frame.area if by is None else frame.area.groupby(frame[by]).sum()
    return (areas / areas.sum()).to_numpy()


def test_a_pivot_is_run_verified_and_skipped(cli, long):
    outputs = ("--cartogram", "c.geojson", "--density", "d.tif", "--report", "r.json")
    assert "Wrote c_2020.geojson" in cli("run", long, *PIVOT, *outputs, *QUICK, "--res", 1000).stderr
    np.testing.assert_allclose(shares(gpd.read_file("c_2021.geojson")), [3 / 6, 2 / 6, 1 / 6], rtol=2e-3)
    report = json.loads(Path("r.json").read_text())
    assert list(report["columns"]) == ["2020", "2021"]
    assert report["join"]["left_out"] == {"2020": 0, "2021": 4}
    cli("verify", long, "-c", "pop", "--table", "long.csv", *outputs)
    assert "--table" in cli("verify", long, "-c", "pop", *outputs, status=2).stderr
    batch = (
        "batch",
        long,
        *PIVOT,
        *QUICK,
        "--out-dir",
        ".",
        "--only",
        "cartogram",
        "--cartogram",
        "c.geojson",
    )
    assert "1 skipped" in cli(*batch, "--skip-existing").stderr


def test_a_manifest_takes_the_options(cli, long):
    Path("jobs.csv").write_text(
        "input,column,table,join,table-where,na-value,equal,cartogram\n"
        "map.geojson,pop,long.csv,name,year = 2021,-9,,a.geojson\n"
        "map.geojson,,,,,,yes,b.geojson\n"
    )
    cli("batch", "--manifest", "jobs.csv", "--out-dir", "out", "--only", "cartogram", "-j", 1, *QUICK)
    assert gpd.read_file("out/a.geojson")["pop"].tolist() == [3, 2, 1]
    np.testing.assert_allclose(shares(gpd.read_file("out/b.geojson")), 1 / 3, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::pycnocli.PycnocliWarning")
def test_the_api_takes_the_options(long, parts):
    frame, quick = gpd.read_file(parts), {"grid": 32, "density": False}
    seats = pycnocli.run(frame, equal=True, unit_by="name", dst_crs="work", **quick).cartogram
    np.testing.assert_allclose(shares(seats, "name"), 1 / 3, rtol=2e-3)
    options = {"table": "long.csv", "join": "name", "pivot": "year", "na_value": -9, "unit_by": "name"}
    years = pycnocli.run(frame.drop(columns="pop"), "pop", **options, **quick)
    assert list(years) == ["2020", "2021"]
    assert years["2021"].cartogram["2021"].tolist() == [3, 2, 2, 1, 3]


def test_parts_of_a_unit_hold_its_count_once(cli, parts):
    outputs = ("--cartogram", "c.geojson", "--density", "d.tif", "--report", "r.json")
    cli("run", parts, "-c", "pop", "--unit-by", "name", *outputs, *QUICK, "--res", 500, "--units", "count")
    drawn = gpd.read_file("c.geojson").to_crs(3035)
    assert drawn["pop"].tolist() == [500, 900, 900, 100, 500] and drawn.is_valid.all()
    np.testing.assert_allclose(shares(drawn, "name"), [5 / 15, 9 / 15, 1 / 15], rtol=2e-3)
    with rasterio.open("d.tif") as raster:
        assert raster.read(1, masked=True).sum(dtype=float) == pytest.approx(1500, rel=1e-6)
    assert json.loads(Path("r.json").read_text())["columns"]["pop"]["total"] == pytest.approx(1500)
    cli("verify", parts, "-c", "pop", *outputs)
    cli("verify", parts, "-c", "pop", "--density", "d.tif", status=3)
    cli("aggregate", parts, parts, "zones.geojson", "-c", "pop", "--unit-by", "name", "--res", 1000)
    zones = gpd.read_file("zones.geojson")
    np.testing.assert_allclose(zones.groupby("name")["pop_2"].sum(), [500, 900, 100], rtol=1e-6)


def test_parts_are_noticed_and_must_agree(cli, parts, write_map):
    said = cli("run", parts, "-c", "pop", "--strict", "--cartogram", "c.geojson", *QUICK).stderr
    assert "'B' has 900 in each of 2" in said and "1,400 too much" in said and "--unit-by name" in said
    namesakes = write_map(name=list("AABBC"), pop=[1, 2, 3, 4, 4])
    assert "--unit-by" not in cli("run", namesakes, "-c", "pop", "--cartogram", "c.geojson", *QUICK).stderr
    said = cli("run", namesakes, "-c", "pop", "--unit-by", "name", status=1).stderr
    assert "1 in A (feature 1) but 2 in A (feature 2)" in said


@pytest.mark.parametrize(
    "columns",
    [
        {"level": [0, 1, 1, 1]},
        {"code": ["X", "X1", "X2", "X3"]},
        {"kind": ["land", "shire", "city", "shire"]},
        {},
    ],
)
def test_a_parent_among_its_children_is_refused_with_the_filter(cli, write_map, columns):
    regions = squares(3)
    source = write_map(shapes=[shapely.union_all(regions), *regions], pop=[6, 1, 2, 3], **columns)
    said = cli("run", source, "-c", "pop", status=1).stderr
    where = shlex.split(said.partition("--where")[2])[0]
    assert next(iter(columns), "name") in where
    assert shlex.split(cli("inspect", source).stdout.splitlines()[-1])[-2:] == ["--where", where]
    cli("run", source, "-c", "pop", "--where", where, "--cartogram", "c.geojson", *QUICK)
    assert gpd.read_file("c.geojson")["pop"].tolist() == [1, 2, 3]


def test_codes_for_no_value_in_the_map(cli, write_map):
    source = write_map(pop=[5, -99.0, 7])
    assert "--na-value -99" in cli("run", source, "-c", "pop", status=1).stderr
    cli(
        "run", source, "-c", "pop", "--na-value", -99, "--missing", "drop", "--cartogram", "c.geojson", *QUICK
    )
    assert gpd.read_file("c.geojson")["name"].tolist() == ["A", "C"]


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("-c", "pop", "--equal"),
        ("-c", "pop", "--sum-rows"),
        ("-c", "pop", "--table", "t", "--join", "k", "--key-pattern", "("),
        ("-c", "pop", "--table", "t", "--join", "k", "--key-pattern", "US"),
    ],
)
def test_wrong_usage(cli, options):
    cli("run", "map.geojson", *options, status=2)


def test_the_publishers_recipes_run(cli, write_map):
    page = (Path(__file__).parents[2] / "docs" / "how-to" / "downloads.md").read_text(encoding="utf-8")
    tables = {
        "estat_demo_r_pjanaggr3.tsv.gz": "sex,age,geo\\TIME_PERIOD\t2023 \nT,TOTAL,01\t1 p\nT,TOTAL,02\t3 \n",
        "API_SP.POP.TOTL.zip": "Country Code,2023\n01,1\n02,3\n",
        "ACSDT5Y2023.B01003.zip": "GEO_ID,B01003_001E\nGeography,Total\n0400000US01,1\n0400000US02,3\n",
        "population.zip": "Entity,Code,Year,Population\nA,01,2023,1\nB,02,2023,3\nA,01,2022,7\n",
    }
    for name, text in tables.items():
        Path(name).write_text(text)
    codes = dict.fromkeys(("NUTS_ID", "GEOID", "ADM0_A3"), ("01", "02"))
    source = write_map(LEVL_CODE=[2, 2], **codes)
    lines = re.findall(r"^pycnocli run \S+ (.*)", page.replace("\\\n", ""), re.MULTILINE)
    assert len(lines) == len(tables)
    for line in lines:
        cli("run", source, *shlex.split(line), "--cartogram", "c.geojson", *QUICK)
        np.testing.assert_allclose(shares(gpd.read_file("c.geojson").to_crs(3035)), [0.25, 0.75], rtol=2e-3)
