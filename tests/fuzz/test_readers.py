"""A spoilt file of any kind that we parse gives a result or a PycnocliError: no stray warning, and no hang.

`make fuzz` runs these for longer, on new examples. Keep what it finds as a test of that reader.
"""

import gzip
import io
import json
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pycnocli.errors import Notices, PycnocliError
from pycnocli.files.tables.numerals import Notation, parse_column
from pycnocli.options.input import InputOptions
from pycnocli.pipeline.source import prepare, read
from tests.files.small_maps import collection, feature, polygon, ring
from tests.fuzz import mutations
from tests.fuzz.mutations import (
    delimited_files,
    flipped_bytes,
    json_files,
    spoilt_bytes,
    spoilt_rows,
    spoilt_zip,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASE = FIXTURES / "release_0_1"
# Of CPU time. It only tells a hang, and leaves room to compile a kernel.
HANG_SECONDS = 30

ISLANDS = {"type": "MultiPolygon", "coordinates": [[ring(16)], [ring(20), ring(20.25, 45.25, 0.5)[::-1]]]}
MIXED = {
    "type": "GeometryCollection",
    "geometries": [polygon(ring(17)), {"type": "Point", "coordinates": [1, 2, 3]}],
}
GEOJSON = collection(
    [
        feature(polygon(), name="A", pop=100, more={"a": [1]}) | {"id": 1, "bbox": [15, 45, 16, 46]},
        feature(ISLANDS, name="B", pop="2,500"),
        feature(MIXED, name="C", pop=3.5),
        feature(None, name="D", pop=None),
    ],
    name="map",
    crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4258"}},
)
TOPOJSON = {
    "type": "Topology",
    "transform": {"scale": [0.5, 0.5], "translate": [15.0, 45.0]},
    "arcs": [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]],
    "objects": {
        "units": {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Polygon", "arcs": [[0, 1]], "id": "A", "properties": {"pop": 1}},
                {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "B", "properties": {"pop": 2}},
                {"type": "Point", "coordinates": [0, 0], "properties": {"pop": 0}},
            ],
        }
    },
}
PLAIN = [["name", "n", "note"], ["Zagreb", "1,200", "é"], ["Šibenik", 35, ""], ["Split", 7.5, "a, b"]]
NAMES = [row[0] for row in PLAIN[1:]]
# Each with its column of counts and its options.
TABLES = {
    "plain": (PLAIN, "n", {}),
    "titled": (
        [
            ["Table 1"],
            [],
            ["name", "n", ""],
            ["", "men", "women"],
            *([name, 1, 2] for name in NAMES),
            ["Source: x"],
        ],
        "women",
        {"na_value": ("-99",)},
    ),
    "long": (
        [
            ["name", "year", "sex", "n"],
            *([name, y, s, 4] for name in NAMES for y in (2019, 2020) for s in "FM"),
        ],
        "n",
        {"pivot": "year", "sum_rows": True, "table_where": "year > 2000 AND sex LIKE '_'"},
    ),
    "eurostat": (
        [["unit,name\\TIME_PERIOD", "2019 ", "2020 "], *([f"NR,{name}", ": c", "12 p"] for name in NAMES)],
        "2020",
        {"key_pattern": "(.*)"},
    ),
}
MANIFEST = [
    line.split(",")
    for line in (
        "input,column,tolerance,grid,bounds,best-effort,co,co,table,join,method,plot,dst-crs",
        "a.shp,pop,1e-4,64,1 2 3 4,yes,A=B,C=D,t.csv,a=b,flow,{stem}.png,work",
        "b.shp,pop",
    )
]


@contextmanager
def promptly():
    def hang(*_):
        pytest.fail("it hangs")

    if not hasattr(signal, "setitimer"):
        yield
        return
    usual = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, usual)


def withstands(use, path, valid, spoilt):
    """`use` reads the file at `path`, and must accept it as it is `valid`."""
    Path(path).write_bytes(valid)
    use()

    # A file with three edits at most needs no shrinking, and the one that fails is left at `path`.
    @settings(max_examples=settings().max_examples // 4, phases=[Phase.generate], report_multiple_bugs=False)
    @given(spoilt)
    def check(content):
        Path(path).write_bytes(content)
        with promptly(), suppress(PycnocliError):
            use()

    check()


def counting(path, column, **settings):
    def use():
        options, notices = InputOptions(**settings), Notices()
        source = prepare(read(path, options, notices), [column], options, notices)
        for counts in source.counts.values():
            assert len(counts) == len(source.features) and not (np.isinf(counts) | (counts < 0)).any()

    return use


def command(cli, *arguments):
    def use():
        result = cli(*arguments, status=None)
        if result.exit_code:
            assert result.stderr.splitlines()[-1].startswith("Error: ")
            raise PycnocliError(result.stderr)

    return use


@pytest.fixture
def joined(folder):
    Path("map.geojson").write_text(json.dumps(collection()))
    return lambda table, column, **more: counting("map.geojson", column, table=table, join="name", **more)


@pytest.mark.parametrize("document", [GEOJSON, TOPOJSON], ids=["GeoJSON", "TopoJSON"])
def test_json_maps(cli, document):
    def use():
        command(cli, "inspect", "map.json")()
        counting("map.json", "pop")()

    withstands(use, "map.json", json.dumps(document).encode(), json_files(document))


def test_a_sequence_of_features(folder):
    valid = "".join(f"\x1e{json.dumps(each)}\n" for each in GEOJSON["features"]).encode()
    withstands(counting("map.geojsons", "pop"), "map.geojsons", valid, spoilt_bytes(valid))


@pytest.mark.parametrize("kind", TABLES)
def test_delimited_tables(joined, kind):
    rows, column, options = TABLES[kind]
    withstands(joined("t.csv", column, **options), "t.csv", mutations.delimited(rows), delimited_files(rows))


def test_inspecting_a_table(cli, joined):
    rows = TABLES["long"][0]

    def use():
        command(cli, "inspect", "t.csv")()
        command(cli, "inspect", "map.geojson", "--table", "t.csv")()

    withstands(use, "t.csv", mutations.delimited(rows), delimited_files(rows))


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.merge_cells("B3:C3")
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_workbooks(joined):
    rows, column, options = TABLES["titled"]
    fits = st.sampled_from((*mutations.NUMBERS, True, None, *filter(str.isprintable, mutations.TEXTS)))
    spoilt = spoilt_rows(rows, fits).map(workbook) | spoilt_zip(workbook(rows)) | spoilt_bytes(workbook(rows))
    withstands(joined("t.xlsx", column, **options), "t.xlsx", workbook(rows), spoilt)


@pytest.mark.parametrize(
    "pack", [lambda content: mutations.zipped({"a.json": content, "a.csv": content}), gzip.compress]
)
@pytest.mark.parametrize("role", ["map", "table"])
def test_archives(joined, pack, role):
    valid = pack(json.dumps(GEOJSON).encode() if role == "map" else mutations.delimited(PLAIN))
    use = counting("packed", "pop") if role == "map" else joined("packed", "n")
    withstands(use, "packed", valid, flipped_bytes(valid) | spoilt_bytes(valid))


@given(
    st.lists(
        st.sampled_from(("1,234.5", "1.234,5", "12 345", "-7e3", "12,34,567", "110 p")),
        min_size=1,
        max_size=3,
    )
    .map(lambda cells: "\x1f".join(cells).encode())
    .flatmap(spoilt_bytes)
    .map(lambda content: content.decode("latin-1").split("\x1f"))
    | st.lists(mutations.cells | mutations.values, max_size=4),
    st.builds(Notation, st.sampled_from(".,"), st.booleans(), st.booleans(), st.tuples(mutations.cells)),
)
def test_numbers(cells, notation):
    with promptly(), suppress(PycnocliError):
        numbers = parse_column(cells, "n", str, Notices(), notation)
        assert len(numbers) == len(cells) and {*map(type, numbers)} <= {int, float, type(None)}


def test_manifests(cli, monkeypatch):
    """Up to the point where the jobs would start."""
    monkeypatch.setattr("pycnocli.cli.batch_summary.BatchSummary.run", lambda *_: None)
    use = command(cli, "batch", "--manifest", "jobs.csv", "--out-dir", "out")
    withstands(use, "jobs.csv", mutations.delimited(MANIFEST), delimited_files(MANIFEST))


def test_reports(cli):
    report = json.loads((RELEASE / "plain.json").read_text())
    files = ("--density", RELEASE / "plain.tif", "--report", "r.json")
    use = command(cli, "verify", RELEASE / "map.geojson", "-c", "pop", *files)
    withstands(
        use,
        "r.json",
        json.dumps(report).encode(),
        json_files({key: report[key] for key in ("crs", "options")}),
    )


@pytest.mark.parametrize("made", ["by the first release", "now", "now, with insets"])
def test_transforms(cli, write_map, made):
    """Each is used as well as read, since the kernels check no index."""
    path = FIXTURES / "transform_v1.zip"
    source = write_map(pop=[100, 150, 80, 200], group="aaab")
    if made.startswith("now"):
        path, insets = Path("valid.zip"), ["--inset-by", "group"] * ("insets" in made)
        quick = ("--grid", 16, "--tolerance", 0.05, "--cartogram", "c.geojson")
        cli("run", source, "-c", "pop", *quick, "--save-transform", path, *insets)
    valid = path.read_bytes()
    write_map("layer.geojson", pop=[1])

    def use():
        command(cli, "warp", "t.zip", "layer.geojson", "there.geojson")()
        command(cli, "warp", "t.zip", "there.geojson", "back.geojson", "--inverse")()

    withstands(use, "t.zip", valid, spoilt_zip(valid) | spoilt_zip(valid).map(bytes) | spoilt_bytes(valid))
