"""The manifest is a stored format: every case here must keep its meaning in later releases."""

import json
from pathlib import Path

import openpyxl
import pytest

from pycnocli.cli import batch_summary
from pycnocli.job import Job, Targets
from pycnocli.options import Options
from tests.batch.helpers import QUICK, statuses

EVERY_COLUMN = {
    "input": "a.gpkg", "column": "pop", "layer": "tracts", "where": "pop > 0", "src-crs": "EPSG:4326",
    "encoding": "cp1252", "table": "t.csv", "join": "id=key", "missing": "zero", "strict": "TRUE",
    "cartogram": "c.gpkg", "density": "d/{stem}.tif", "report": "r.json", "plot": "p.png",
    "plot-steps": "s.png", "save-transform": "t.npz", "tolerance": "1E-04", "grid": "64", "blur": "2.5",
    "max-iterations": "9", "best-effort": "yes", "threads": "1", "zero-area": "0.1", "min-share": "0.001",
    "work-crs": "EPSG:3035", "dst-crs": "work", "simplify": "10", "km2-per-count": "2", "inset-by": "part",
    "res": "500", "bounds": "-1 2 3.5 4", "like": "", "units": "count", "method": "tobler",
    "weights": "/data/w.tif", "outside": "nodata", "co": "COMPRESS=LZW", "quiet": "1", "verbose": "no",
}  # fmt: skip


@pytest.fixture
def plan(cli, monkeypatch):
    """The jobs that a manifest makes, none of which is run."""

    def planned(*arguments, manifest="jobs.csv", **settings):
        found = []
        monkeypatch.setattr(batch_summary, "run_locally", lambda jobs, *_, **__: found.extend(jobs.values()))
        cli("batch", "--manifest", manifest, "--out-dir", "out", *arguments, **settings)
        return found

    return planned


def test_every_column_of_the_first_release(plan):
    Path("in").mkdir()
    Path("in/jobs.csv").write_text(",".join(EVERY_COLUMN) + "\n" + ",".join(EVERY_COLUMN.values()))
    targets = Targets("out/c.gpkg", "out/d/a.tif", "out/r.json", "out/p.png", "out/s.png", "out/t.npz")
    options = Options.of(
        layer="tracts", where="pop > 0", src_crs="EPSG:4326", encoding="cp1252", table="in/t.csv",
        join="id=key", missing="zero", strict=True, tolerance=1e-4, grid=64, blur=2.5, max_iterations=9,
        best_effort=True, threads=1, zero_area=0.1, min_share=0.001, work_crs="EPSG:3035", dst_crs="work",
        simplify=10, km2_per_count=2, inset_by="part", res=500, bounds=(-1, 2, 3.5, 4), units="count",
        method="tobler", weights="/data/w.tif", co=("COMPRESS=LZW",),
    )  # fmt: skip
    assert plan(manifest="in/jobs.csv") == [Job("in/a.gpkg", ("pop",), targets, options)]


@pytest.mark.parametrize(
    "content",
    [
        "input,column,tolerance\nKöln.shp,2020,0.01\n".encode(),
        "\ufeffInput,Column,--tolerance,,\r\n\r\nKöln.shp , 2020,0.01,,\r\n,,,,\r\n".encode(),
        "sep=;\ninput;column;tolerance\nKöln.shp;2020;0,01\n".encode("cp1252"),
        "input\tcolumn\ttolerance\rKöln.shp\t2020\t0.01\r".encode("utf-16"),
        None,
    ],
)
def test_as_spreadsheets_save_it(plan, content):
    if content:
        Path("jobs.csv").write_bytes(content)
    else:
        book = openpyxl.Workbook()
        book.active.append(["input", "column", "tolerance", "grid", "strict"])
        book.active.append(["Köln.shp", 2020, 0.01, 512.0, False])
        book.save("jobs.csv")
    (job,) = plan()
    assert (job.input, job.columns, job.options) == ("Köln.shp", ("2020",), Options.of(tolerance=0.01))


def test_cells_override_the_command_line_and_blanks_do_not(plan):
    text = "input,column,column,grid,best_effort\na.shp,,,,\nb.shp,x,y,32,false\n"
    jobs = plan("first.shp", "-c", "pop", "--grid", 64, "--best-effort", manifest="-", stdin=text)
    assert [job.input for job in jobs] == ["first.shp", "a.shp", "b.shp"]
    assert [job.columns for job in jobs] == [("pop",), ("pop",), ("x", "y")]
    usual = Options.of(grid=64, best_effort=True)
    assert [job.options for job in jobs] == [usual, usual, Options.of(grid=32)]


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("input,column,tolerence\na,b,0.1", 2, "did you mean 'tolerance'"),
        ("input,column,only\na,b,density", 2, "'only' is no option of run"),
        ("input,column,grid\na,b,fine", 2, "row 2, column 'grid'"),
        ("input,column,method\na,b,flow\nc,d,magic", 2, "row 3, column 'method'"),
        ("input,column,bounds\na,b,1 2 3", 2, "column 'bounds'"),
        ("input,column,strict\na,b,maybe", 2, "column 'strict'"),
        ("input,column,grid,grid\na,b,32,64", 2, "twice"),
        ("input,column,tolerance\na,b,5", 2, "row 2: --tolerance"),
        ("input\na", 2, "give -c"),
        ("input,column\na,b\na,c", 2, "row 2) and a (jobs.csv, row 3) would both write"),
        ("input,column\na,b,c", 1, "no title"),
        ("input,column\n,b", 1, "row 2 names no input"),
        ("file,column\na,b", 1, "'input'"),
        ("input,column\n", 1, "no jobs"),
        ("", 1, "empty"),
    ],
)
def test_faults_are_named_before_any_job_starts(cli, text, status, words):
    Path("jobs.csv").write_text(text)
    assert words in cli("batch", "--manifest", "jobs.csv", "--out-dir", "out", status=status).stderr
    assert not Path("out").exists()


def test_from_end_to_end(cli, write_map):
    Path("in").mkdir()
    write_map("in/map.geojson", pop=[1, 2, 3])
    Path("in/cases.csv").write_text("name,cases\nA,10\nB,20\nC,40\n")
    Path("in/jobs.csv").write_text(
        "input,column,table,join,density,report\n"
        "map.geojson,pop,,,,pop.json\n"
        "map.geojson,cases,cases.csv,name,cases.tif,cases.json\n"
    )
    cli("batch", "--manifest", "in/jobs.csv", "--out-dir", "out", "--only", "density", *QUICK)
    assert statuses() == ["ok", "ok"]
    for column, total in (("pop", 6), ("cases", 70)):
        assert json.loads(Path(f"out/{column}.json").read_text())["columns"][column]["total"] == total
