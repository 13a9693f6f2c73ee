"""What only a real process shows: signals, pipes, terminals, full disks and imports."""

from __future__ import annotations

import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pycnocli

resource = pytest.importorskip("resource", reason="needs a POSIX system")

RUN = ["run", "map.geojson", "-c", "pop", "--grid", "32", "--res", "200"]
BOTH = ["--cartogram", "c.geojson", "--density", "d.tif"]
HEAVY = {"pandas", "geopandas", "pyogrio", "matplotlib", "dask"}
# Holds a run where the cartogram is staged but not yet in place, so that a signal finds it there.
PAUSE_WHILE_WRITING = """
import time, pycnocli.files.rasters.write
def pause(*arguments, **settings):
    print("writing", flush=True)
    while True:
        time.sleep(0.01)
pycnocli.files.rasters.write.write_raster = pause
"""
# The tests may have been started in the background, or under nohup.
USUAL_SIGNALS = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler), signal.signal(signal.SIGHUP, signal.SIG_DFL)
"""
SIGNAL_AT_IMPORT = """
import runpy, sys
def watch(event, details):
    if event == "import" and details[0] == "{module}":
        signal.raise_signal(signal.{name})
sys.addaudithook(watch)
runpy.run_module("pycnocli", run_name="__main__")
"""
# Runs a command with `disk` a file system of its own, which holds the earlier outputs and has no more room.
ON_A_FULL_DISK = """
mount -t tmpfs -o size=64k tmpfs disk && cp c.geojson d.tif disk || exit 99
head -c 64k /dev/zero > disk/ballast 2> /dev/null
"$@"
status=$?
rm disk/ballast && cp -r disk after && exit $status
"""


def command(*arguments: str, prelude: str = "") -> list[str]:
    script = f"from pycnocli.cli import tune\ntune()\n{prelude}\nfrom pycnocli.__main__ import main\nmain()"
    return [sys.executable, "-c", script, *arguments]


def finished(words: list[str], **settings) -> subprocess.CompletedProcess[str]:
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
    return subprocess.run(words, text=True, check=False, **settings)


def contents(folder: Path) -> dict[str, bytes | None]:
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


def last_line(text: str) -> str:
    assert "Traceback" not in text
    assert "Exception" not in text
    return text.splitlines()[-1]


@pytest.fixture
def earlier(write_map, folder):
    """The folder's contents, with the outputs of an earlier run among them."""
    write_map()
    Path("c.geojson").write_text("an earlier cartogram")
    Path("d.tif").write_text("an earlier density")
    return contents(folder)


@pytest.mark.parametrize(
    ("name", "words"),
    [("SIGINT", "interrupted"), ("SIGTERM", "terminated"), ("SIGHUP", "hung up"), ("SIGXCPU", "CPU time")],
)
def test_a_signal_leaves_everything_as_it_was(earlier, folder, name, words):
    number, prelude = signal.Signals[name], USUAL_SIGNALS + PAUSE_WHILE_WRITING
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(*RUN, *BOTH, prelude=prelude), text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "writing\n"
            assert contents(folder) != earlier
            process.send_signal(number)
            _, stderr = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + number and words in last_line(stderr)
    assert contents(folder) == earlier


@pytest.mark.parametrize("module", ["dataclasses", "click", "pycnocli.options", "numpy"])
def test_ctrl_c_during_an_import_is_one_line(earlier, folder, module):
    script = USUAL_SIGNALS + SIGNAL_AT_IMPORT.format(module=module, name="SIGINT")
    result = finished([sys.executable, "-c", script, *RUN, *BOTH])
    assert (result.returncode, result.stderr) == (130, "Error: interrupted\n")
    assert contents(folder) == earlier


def test_under_nohup_a_hang_up_is_ignored():
    script = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    script += SIGNAL_AT_IMPORT.format(module="click", name="SIGHUP")
    assert pycnocli.__version__ in finished([sys.executable, "-c", script, "--version"]).stdout


def test_a_bug_is_never_shown_as_an_abort(cli, write_map, monkeypatch):
    monkeypatch.setattr("pycnocli.pipeline.run.run_job", lambda *_: pickle.loads(b""))
    with pytest.raises(RuntimeError) as raised:
        cli(*RUN)
    assert isinstance(raised.value.__cause__, EOFError)


def test_a_full_disk_leaves_everything_as_it_was(cli, earlier, folder):
    """The cartogram fits, and the raster does not. A first run fills the kernels' cache."""
    room = len(cli(*RUN, "--cartogram", "-", "--density", os.devnull).stdout) + 1000
    prelude = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    result = finished(command(*RUN, *BOTH, "--res", "60", prelude=prelude))
    assert (result.returncode, last_line(result.stderr)) == (1, "Error: cannot write d.tif: File too large")
    assert contents(folder) == earlier


def test_a_disk_that_is_really_full_ends_the_run_with_one_line(earlier, folder):
    apart = ["unshare", "--map-root-user", "--mount"]
    Path("disk").mkdir()
    if not shutil.which("unshare") or finished([*apart, "mount", "-t", "tmpfs", "tmpfs", "disk"]).returncode:
        pytest.skip("needs to mount a file system of its own")
    run = command(*RUN, "-q", "--cartogram", "disk/c.geojson", "--density", "disk/d.tif")
    result = finished([*apart, "sh", "-c", ON_A_FULL_DISK, "sh", *run], env=os.environ | {"TMPDIR": "disk"})
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "disk/c.geojson: No space left on device; free some" in line
    assert contents(folder / "after") == {name: earlier[name] for name in ("c.geojson", "d.tif")}


@pytest.mark.parametrize(
    "arguments", [[*RUN, "--cartogram", "-", "--density", "d.tif"], ["inspect", "map.geojson"]]
)
def test_a_closed_pipe_leaves_everything_as_it_was(earlier, folder, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        result = finished(command(*arguments), stdout=pipe)
    assert result.returncode == 1
    assert last_line(result.stderr).endswith("closed the pipe")
    assert contents(folder) == earlier


def test_a_terminal_gets_a_bar_and_geojson_needs_no_heavy_import(write_map):
    write_map()
    screen, device = os.openpty()
    prelude = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    with os.fdopen(device) as stderr:
        result = finished(command(*RUN, prelude=prelude), stderr=stderr, env=os.environ | {"TERM": "xterm"})
        with os.fdopen(screen, "rb", buffering=0) as terminal:
            shown = b""
            while b"map_density.tif" not in shown and not result.returncode:
                shown += terminal.read(4096)
    assert result.returncode == 0
    assert b"% reading" in shown
    assert b" \r6 units" in shown  # the summary takes the bar's place
    assert not HEAVY & set(result.stdout.split())


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], [*RUN, "--tolerance", "2"]])
def test_help_and_wrong_usage_import_nothing_heavy(arguments):
    result = finished([sys.executable, "-X", "importtime", "-m", "pycnocli", *arguments])
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == (0 if "--help" in arguments else 2)
    assert "click" in imported
    assert not imported & {"numpy", "numba", "shapely", "pyproj", "rasterio", *HEAVY}


def test_it_runs_where_neither_home_nor_the_installation_can_be_written(write_map, folder):
    """Modes do not bind root, so a file stands in the place of each cache folder."""
    package = Path(pycnocli.__file__).parent
    for module in package.rglob("*.py"):
        copy = folder / "site" / module.relative_to(package.parent)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(module.read_bytes())
        copy.with_name("__pycache__").touch()
    (folder / "home").touch()
    write_map()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_", "MPL"))
    }
    environment |= {"HOME": str(folder / "home"), "PYTHONPATH": str(folder / "site")}
    result = finished(command(*RUN, "--method", "plateau", "--density", "d.tif"), env=environment)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("Compiling") == 1
    assert Path("d.tif").exists()
