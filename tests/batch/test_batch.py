"""What a batch writes, and what it refuses."""

import json
import shutil
from pathlib import Path

import pytest
import rasterio

from pycnocli.batch.pool import share_cores
from pycnocli.cli.batch import batch
from pycnocli.cli.run import run
from pycnocli.job import Job, Targets
from pycnocli.options import Options
from tests.batch.helpers import QUICK, names, statuses, summary

COMMON = ("-c", "pop", "--out-dir", "out", *QUICK)


def test_takes_every_option_of_run():
    spellings = [{word for each in command.params for word in each.opts} for command in (run, batch)]
    assert spellings[0] - spellings[1] == {"source"}


@pytest.mark.parametrize("workers", [1, 2])
def test_writes_what_run_writes_and_a_broken_file_fails_alone(cli, write_map, workers):
    write_map("a.geojson"), write_map("b.geojson", pop=[5, 1, 2, 9])
    Path("broken.geojson").write_text('{"type":')
    result = cli("batch", "a.geojson", "broken.geojson", "b.geojson", "-j", workers, *COMMON, status=1)
    assert result.stdout == "" and "Error: broken.geojson" in result.stderr
    rows = summary()
    assert list(rows[0]) == ["input", "status", "max_area_error", "max_mass_error", "seconds", "message"]
    assert statuses() == ["ok", "failed", "ok"] and "cut short" in rows[1]["message"]
    for stem, row in (("a", rows[0]), ("b", rows[2])):
        report = json.loads(cli("run", f"{stem}.geojson", "-c", "pop", "--report", "-", *QUICK).stdout)
        assert all(float(row[key]) == report[key] for key in ("max_area_error", "max_mass_error"))
        for name in (f"{stem}_cartogram.geojson", f"{stem}_density.tif"):
            assert Path("out", name).read_bytes() == Path(name).read_bytes()
    assert len(names()) == 5


@pytest.mark.parametrize(
    ("only", "name", "blank"),
    [
        ("cartogram", "map_cartogram.geojson", "max_mass_error"),
        ("density", "map_density.tif", "max_area_error"),
    ],
)
def test_only(cli, write_map, only, name, blank):
    assert cli("batch", write_map(), "--only", only, "-q", *COMMON).stderr == ""
    assert names() == [name, "summary.csv"] and summary()[0][blank] == ""


def test_several_columns_and_named_outputs(cli, write_map):
    path = write_map(pop=[1, 2, 3], cases=[3, 2, 2])
    cli("batch", path, *COMMON, "-c", "cases", "--report", "reports/{stem}.json")
    cartograms = ["map_cartogram_cases.geojson", "map_cartogram_pop.geojson"]
    assert names() == [*cartograms, "map_density.tif", "reports", "summary.csv"]
    assert list(json.loads(Path("out/reports/map.json").read_text())["columns"]) == ["pop", "cases"]
    with rasterio.open("out/map_density.tif") as raster:
        assert raster.count == 2


def test_skip_existing_redoes_only_a_job_with_an_output_missing(cli, write_map):
    maps = write_map("a.geojson"), write_map("b.geojson")
    Path("out").mkdir()
    for name in ("a_cartogram.geojson", "a_density.tif", "b_density.tif"):
        Path("out", name).write_text("old")
    cli("batch", *maps, "--skip-existing", *COMMON)
    assert statuses() == ["skipped", "ok"]
    assert Path("out/a_density.tif").read_bytes() == b"old" != Path("out/b_density.tif").read_bytes()
    cli("batch", *maps, "--skip-existing", *COMMON)
    assert statuses() == ["skipped", "skipped"]


def test_warnings_and_passes_name_their_job(cli, write_map):
    write_map("whole.geojson"), write_map("gap.geojson", pop=[1, None, 3])
    lines = cli("batch", "whole.geojson", "gap.geojson", "-v", *COMMON).stderr.splitlines()
    warnings = [line for line in lines if line.startswith("Warning")]
    assert warnings and all(line.startswith("Warning: gap.geojson") for line in warnings)
    assert sum(line.startswith("whole.geojson: ") for line in lines) > 1
    assert [bool(row["message"]) for row in summary()] == [False, True]


def test_a_missed_tolerance_is_a_failed_job(cli, write_map):
    path = write_map(pop=[1, 1e4, 1, 1, 1e4, 1])
    cli("batch", path, "--max-iterations", 1, "--tolerance", 1e-12, *COMMON, status=1)
    assert statuses() == ["failed"] and names() == ["summary.csv"]


def test_names_stay_text(cli):
    result = cli("batch", "=1+1,\x1b[2J.geojson", *COMMON, status=1)
    (row,) = summary()
    assert row["input"] == "'=1+1,\\x1b[2J.geojson" and row["message"].startswith("'=")
    assert "\x1b" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a.geojson", "other/a.shp"], "would both write out/a_cartogram.geojson"),
        (["a.geojson", "a.geojson"], "would both write"),
        (["a.geojson", "b.geojson", "--plot", "map.png"], "{stem}"),
        (["a.geojson", "--report", "summary.csv"], "would both write out/summary.csv"),
        (["a.geojson", "--only", "density", "--cartogram", "c.gpkg"], "--only"),
        (["a.geojson", "--report", "-"], "standard input or output"),
        (["-"], "standard input or output"),
        (["a.geojson", "--tolerance", "2"], "--tolerance"),
        (["a.geojson", "--scheduler", ""], "--scheduler is empty"),
        ([], "no jobs"),
    ],
)
def test_refused_before_any_job_starts(cli, write_map, arguments, words):
    write_map("a.geojson")
    assert words in cli("batch", *arguments, *COMMON, status=2).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("way", ["name", "symlink", "hardlink", "table", "manifest"])
def test_no_output_replaces_any_input(cli, write_map, way):
    write_map("a.geojson")
    Path("out").mkdir()
    kept = Path("out/summary.csv" if way in ("table", "manifest") else "out/a_cartogram.geojson")
    kept.write_text("input\nb.geojson\n")
    Path("symlink").symlink_to(kept), Path("hardlink").hardlink_to(kept)
    extra = {"name": [kept], "table": ["--table", kept, "--join", "name"], "manifest": ["--manifest", kept]}
    result = cli("batch", "a.geojson", *extra.get(way, [way]), *COMMON, status=1)
    assert "replace the input" in result.stderr
    assert names() == [kept.name] and kept.read_text() == "input\nb.geojson\n"


def test_out_dir_that_is_a_file(cli, write_map):
    shutil.copy(write_map(), "out")
    assert "--out-dir" in cli("batch", "map.geojson", *COMMON, status=1).stderr


@pytest.mark.parametrize(
    ("jobs", "workers", "threads", "expected"),
    [(20, None, None, (8, 1)), (2, None, None, (2, 4)), (20, 1, None, (1, 8)), (20, 3, None, (3, 2)),
     (20, 16, None, (16, 1)), (20, None, 4, (2, 4)), (20, None, 16, (1, 8))],
)  # fmt: skip
def test_eight_cores_are_shared_out(jobs, workers, threads, expected):
    job = Job("a", ("pop",), Targets(), Options(threads=threads))
    assert share_cores(8, dict.fromkeys(range(jobs), job), workers) == expected


def test_equal_needs_no_column_and_a_pivot_is_skipped_once_done(cli, write_map):
    write_map()
    cli("batch", "map.geojson", "--equal", "--out-dir", "equal", *QUICK)
    assert statuses("equal") == ["ok"]
    rows = [f"{name},{year},{k + year % 7}" for k, name in enumerate("ABCDEF", 1) for year in (2019, 2020)]
    Path("t.csv").write_text("\n".join(["name,year,cases", *rows]))
    pivot = ("map.geojson", "-c", "cases", "--table", "t.csv", "--join", "name", "--pivot", "year")
    for status in ("ok", "skipped"):
        cli("batch", *pivot, "--out-dir", "out", "--skip-existing", *QUICK)
        assert statuses() == [status]
