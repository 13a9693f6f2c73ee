"""Batches on a real Dask scheduler and workers, which these tests start on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from pycnocli.batch import cluster
from tests.batch.helpers import PATIENCE, QUICK, eventually, held_at, names, started, statuses, summary
from tests.conftest import CRS

distributed = pytest.importorskip("distributed")
config = pytest.importorskip("dask.config")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the reader of a pipe in /proc")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
HERE = {
    "processes": False,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
MAPS = dict(zip("abcdef", (CRS, None) * 3, strict=True))
COMMON = ("-c", "pop", "--out-dir", "out", *QUICK)
SETTINGS = {
    "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",  # for fewer workers to kill
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",  # or it would resume those that the tests pause
}


class Dask:
    """`dask scheduler` and `dask worker` processes, in another folder than the batch's."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        with (self.folder / "log").open("a") as log:
            environment = os.environ | SETTINGS | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
            self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stderr=log))

    def start_scheduler(self):
        def address():
            with suppress(FileNotFoundError, json.JSONDecodeError):
                return json.loads((self.folder / "scheduler.json").read_text())["address"]

        self.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = eventually(address)
        self.client = distributed.Client(self.address, set_as_default=False)

    def have_workers(self, number):
        for _ in range(number - sum(process.poll() is None for process in self.processes[1:])):
            self.start("worker", self.address, "--nthreads", "1", "--no-nanny")
        eventually(lambda: len(self.client.nthreads()) == number)
        for process in self.processes:
            if process.poll() is None:
                assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {
                    "127.0.0.1"
                }

    def stop(self):
        for process in self.processes:
            process.kill(), process.wait()

    def busy(self):
        return [worker for worker, tasks in self.client.processing().items() if tasks]

    def reader_of(self, fifo):
        """The address of the worker that has this named pipe open."""

        def reads(pid):
            with suppress(FileNotFoundError):
                return any(
                    each.readlink() == Path(fifo).resolve() for each in Path(f"/proc/{pid}/fd").iterdir()
                )

        pids = self.client.run(os.getpid)
        return eventually(lambda: next((worker for worker, pid in pids.items() if reads(pid)), None))

    def kill(self, worker):
        pid = self.client.run(os.getpid, workers=[worker])[worker]
        (process,) = [process for process in self.processes if process.pid == pid]
        process.kill(), process.wait()

    def set_status(self, status, workers=None):
        """As a worker's watch on its memory does."""

        def change(dask_worker):
            dask_worker.status = distributed.Status[status]

        self.client.run(change, workers=workers)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    try:
        dask.start_scheduler()
        with dask.client:
            yield dask
    finally:
        dask.stop()


def test_no_workers_is_an_error_in_the_end(cli, write_map, dask, monkeypatch):
    for process in dask.processes[1:]:
        process.kill(), process.wait()
    dask.have_workers(0)
    monkeypatch.setattr(cluster, "WORKERLESS_SECONDS", 0.2)
    assert "dask worker" in cli("batch", write_map(), *COMMON, "--scheduler", dask.address, status=1).stderr
    assert statuses() == ["interrupted"]


def test_the_wait_for_workers_follows_dasks_setting_and_paused_ones_do_not_count(cli, write_map, dask):
    dask.have_workers(1)
    dask.set_status("paused")
    try:
        with config.set({cluster.WORKERLESS_SETTING: "700ms"}):
            errors = cli("batch", write_map(), *COMMON, "--scheduler", dask.address, status=1).stderr
    finally:
        dask.set_status("running")
    assert "paused for memory for 0.7 s" in errors and statuses() == ["interrupted"]


def test_same_bytes_as_locally_though_one_worker_is_paused_and_another_killed(cli, write_map, dask):
    """Each is caught in the middle of a job, with another waiting behind it."""
    dask.have_workers(3)
    maps = {
        f"{stem}.geojson": write_map(f"{stem}.geojson", crs=crs).read_bytes() for stem, crs in MAPS.items()
    }
    Path("broken.geojson").write_text("{")
    Path("t.csv").write_text("name,pop\nA,1\nB,2\nC,3\nD,4\nE,5\nF,6\n")
    arguments = (*maps, "broken.geojson", "--table", "t.csv", "--join", "name", *COMMON)
    cli("batch", *arguments, "--out-dir", "local", "-j", 1, status=1)
    pipes = list(maps)[:3]
    for name in pipes:
        Path(name).unlink(), os.mkfifo(name)
    with started(*arguments, "--scheduler", dask.address) as batch:
        with ExitStack() as stack:
            ends = [stack.enter_context(held_at(name)) for name in pipes]
            paused, doomed, _ = map(dask.reader_of, pipes)
            eventually(lambda: all(len(tasks) > 1 for tasks in dask.client.processing().values()))
            for name, end in zip(pipes, ends, strict=True):
                os.write(end, maps[name])
                Path(name).unlink(), Path(name).write_bytes(maps[name])
            dask.set_status("paused", [paused])
            dask.kill(doomed)
        errors = batch.communicate(timeout=PATIENCE)[1]
    assert dask.client.run(lambda dask_worker: dask_worker.status.name)[paused] == "paused"
    dask.set_status("running")
    assert batch.returncode == 1 and "Traceback" not in errors
    assert statuses() == ["ok"] * len(maps) + ["failed"] and names() == names("local")
    for name in set(names()) - {"summary.csv"}:
        assert Path("out", name).read_bytes() == Path("local", name).read_bytes()


def test_a_job_that_kills_every_worker_fails_alone(write_map, dask):
    """Dask gives up on the job that waits behind it too, which then gets a turn of its own."""
    for worker in list(dask.client.nthreads())[1:]:
        dask.kill(worker)
    dask.have_workers(1)
    write_map("b.geojson")
    os.mkfifo("a.geojson")
    with started("a.geojson", "b.geojson", *COMMON, "--scheduler", dask.address) as batch:
        for held in (2, 2, 1, 1):
            with held_at("a.geojson"):
                worker = dask.reader_of("a.geojson")
                eventually(lambda held=held: sum(map(len, dask.client.processing().values())) == held)
                dask.kill(worker)
            dask.have_workers(1)
        assert batch.wait(PATIENCE) == 1
    assert statuses() == ["failed", "ok"] and "died" in summary()[0]["message"]


def test_an_adaptive_cluster_grows_and_a_workers_jobs_take_turns(cli, write_map, monkeypatch, folder):
    events = []

    def note(job, *_):
        events.append(job.options.threads), time.sleep(0.05), events.append("end")
        return {"max_area_error": 0.0, "max_mass_error": None}

    monkeypatch.setattr("pycnocli.pipeline.run.run_job", note)
    maps = [write_map(f"{stem}.geojson") for stem in "abc"]
    with distributed.LocalCluster(n_workers=0, threads_per_worker=3, local_directory=folder, **HERE) as local:
        local.adapt(minimum=0, maximum=1, interval="50ms")
        cli("batch", *maps, *COMMON, "--scheduler", local.scheduler_address)
    assert statuses() == ["ok"] * 3 and events == [3, "end"] * 3


def test_a_stopped_batch_stops_its_job_on_the_cluster(write_map, dask):
    dask.have_workers(1)
    content = write_map().read_bytes()
    os.mkfifo("a.geojson")
    with started("a.geojson", *COMMON, "--scheduler", dask.address) as batch, held_at("a.geojson") as pipe:
        batch.terminate()
        assert batch.wait(PATIENCE) == 143
        eventually(lambda: not dask.busy())
        os.write(pipe, content)
    dask.client.submit(os.getpid, pure=False).result()  # queues behind the job
    assert statuses() == ["interrupted"] and names() == ["summary.csv"]


def test_the_death_of_the_scheduler_ends_the_batch(write_map, tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("doomed"))
    try:
        dask.start_scheduler()
        dask.client.close()
        with started(str(write_map()), *COMMON, "--scheduler", dask.address) as batch:
            assert "no workers" in batch.stderr.readline()
            dask.stop()
            errors = batch.communicate(timeout=PATIENCE)[1]
    finally:
        dask.stop()
    assert batch.returncode == 1 and "lost the Dask scheduler" in errors and "Traceback" not in errors
    assert statuses() == ["interrupted"]


@pytest.mark.parametrize("listens", [False, True])
def test_unreachable_scheduler(cli, write_map, monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        (line,) = cli("batch", write_map(), *COMMON, "--scheduler", address, status=1).stderr.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line and not Path("out").exists()


def test_without_dask(cli, write_map, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pycnocli[dask]" in cli("batch", write_map(), *COMMON, "--scheduler", "unused", status=2).stderr
