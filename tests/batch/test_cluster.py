"""Batches on a real Dask scheduler and workers, which these tests start on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from pycnocli.batch import cluster
from tests.batch.helpers import PATIENCE, QUICK, eventually, held_at, names, started, statuses, summary

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
COMMON = ("-c", "pop", "--out-dir", "out", *QUICK)


class Dask:
    """`dask scheduler` and `dask worker` processes, in another folder than the batch's."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        with (self.folder / "log").open("a") as log:
            environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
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

    def kill_busy_worker(self):
        (worker,) = eventually(lambda: len(busy := self.busy()) == 1 and busy)
        pid = self.client.run(os.getpid, workers=[worker])[worker]
        (process,) = [process for process in self.processes if process.pid == pid]
        process.kill(), process.wait()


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


def test_same_bytes_as_locally_though_a_worker_is_killed(cli, write_map, dask):
    dask.have_workers(2)
    content = write_map("a.geojson").read_bytes()
    write_map("b.geojson", crs=None)
    Path("broken.geojson").write_text("{")
    Path("t.csv").write_text("name,pop\nA,1\nB,2\nC,3\nD,4\nE,5\nF,6\n")
    arguments = ("a.geojson", "broken.geojson", "b.geojson", "--table", "t.csv", "--join", "name", *COMMON)
    cli("batch", *arguments, "--out-dir", "local", status=1)
    Path("a.geojson").unlink()
    os.mkfifo("a.geojson")
    with started(*arguments, "--scheduler", dask.address) as batch:
        with held_at("a.geojson"):
            eventually(lambda: Path("out/b_density.tif").exists())
            dask.kill_busy_worker()
        with held_at("a.geojson") as pipe:
            os.write(pipe, content)
        errors = batch.communicate(timeout=PATIENCE)[1]
    assert batch.returncode == 1 and "trying a.geojson again" in errors and "Traceback" not in errors
    assert statuses() == ["ok", "failed", "ok"] and names() == names("local") and len(names()) == 5
    for name in set(names()) - {"summary.csv"}:
        assert Path("out", name).read_bytes() == Path("local", name).read_bytes()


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


def test_a_job_that_kills_every_worker_fails_alone(write_map, dask):
    dask.have_workers(2)
    write_map("b.geojson")
    os.mkfifo("a.geojson")
    with started("a.geojson", "b.geojson", *COMMON, "--scheduler", dask.address) as batch:
        eventually(lambda: Path("out/b_density.tif").exists())
        for _ in range(cluster.TRIES):
            with held_at("a.geojson"):
                dask.kill_busy_worker()
        assert batch.wait(PATIENCE) == 1
    assert statuses() == ["failed", "ok"] and "worker died" in summary()[0]["message"]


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
