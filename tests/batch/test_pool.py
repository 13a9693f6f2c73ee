"""Workers that die, and batches that are stopped."""

import os
import signal
import sys
import tempfile
import zipfile
from pathlib import Path

import psutil
import pytest

from pycnocli.batch import pool
from pycnocli.files.atomic import Outputs
from pycnocli.files.sources import map_files
from pycnocli.pipeline import run
from tests.batch.helpers import PATIENCE, QUICK, eventually, held_at, names, started, statuses, summary

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="faults reach the workers by fork")

ARGUMENTS = (
    "a.geojson",
    "b.geojson",
    "c.geojson",
    "-c",
    "pop",
    "--out-dir",
    "out",
    "--only",
    "cartogram",
    *QUICK,
)


@pytest.fixture
def maps(write_map):
    return [write_map(f"{stem}.geojson") for stem in "abc"]


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "killed by SIGKILL"),
        (lambda: signal.raise_signal(signal.SIGTERM), "killed by SIGTERM"),
        (lambda: os._exit(7), "status 7"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_fault_fails_one_job_and_leaves_nothing(cli, maps, folder, monkeypatch, workers, fault, words):
    with zipfile.ZipFile("b.zip", "w") as archive:
        archive.write("b.geojson")
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "tmp"))
    run_job = run.run_job

    def faulty(job, *arguments):
        if job.input == "b.geojson":
            with map_files("b.zip"), Outputs() as outputs:
                outputs.stage(job.targets.cartogram).write_text("half")
                fault()
        return run_job(job, *arguments)

    monkeypatch.setattr(run, "run_job", faulty)
    assert "Traceback" not in cli("batch", *ARGUMENTS, "-j", workers, status=1).stderr
    assert statuses() == ["ok", "failed", "ok"] and words in summary()[1]["message"]
    assert names() == ["a_cartogram.geojson", "c_cartogram.geojson", "summary.csv"] and names("tmp") == []


def test_one_worker_does_all_its_jobs(cli, maps, monkeypatch):
    def note(job, *_):
        Path(f"out/{os.getpid()}").touch()
        return {"max_area_error": 0.0, "max_mass_error": None}

    monkeypatch.setattr(run, "run_job", note)
    cli("batch", *ARGUMENTS, "-j", 1)
    assert statuses() == ["ok"] * 3 and len(names()) == 2


def test_fresh_interpreters_as_on_other_systems(cli, maps, monkeypatch):
    monkeypatch.setattr(pool, "START_METHOD", "spawn")
    cli("batch", *ARGUMENTS, "-j", 1)
    assert statuses() == ["ok"] * 3


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("send", "name"),
    [(os.killpg, "SIGINT"), (os.killpg, "SIGHUP"), (os.kill, "SIGTERM"), (os.kill, "SIGKILL")],
)
def test_a_stopped_batch_leaves_no_worker_and_can_be_finished(cli, maps, write_map, send, name):
    number = signal.Signals[name]
    maps[1].unlink()
    os.mkfifo(maps[1])
    # Or else they may be inherited as ignored.
    usual = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGHUP)}
    with started(*ARGUMENTS, "-j", "1") as batch, held_at("b.geojson"):
        for each, handler in usual.items():
            signal.signal(each, handler)
        workers = psutil.Process(batch.pid).children(recursive=True)
        send(batch.pid, number)
        assert "Traceback" not in batch.communicate(timeout=PATIENCE)[1]
        assert workers and eventually(lambda: all(map(has_ended, workers)))
    if number == signal.SIGKILL:
        assert names() == ["a_cartogram.geojson"]
    else:
        assert batch.returncode == 128 + number and names() == ["a_cartogram.geojson", "summary.csv"]
        assert statuses() == ["ok", "interrupted", "interrupted"]
    maps[1].unlink()
    write_map("b.geojson")
    cli("batch", *ARGUMENTS, "--skip-existing")
    assert statuses() == ["skipped", "ok", "ok"]
