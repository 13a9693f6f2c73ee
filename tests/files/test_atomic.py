import errno
import os
import stat
import sys
import tempfile
from pathlib import Path

import pytest

from pycnocli.errors import OutputError, UsageError
from pycnocli.files.atomic import Outputs

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and devices")


@pytest.fixture(autouse=True)
def in_a_folder_with_an_old_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.tif").write_text("old")


def contents():
    return {path.name: path.is_file() and path.read_text() for path in Path().iterdir()}


def write(*finals):
    with Outputs() as outputs:
        outputs.check_writable(finals)
        for final in finals:
            outputs.stage(final).write_text("new")


def test_files_appear_together_at_the_end():
    Path("old.tif.aux.xml").write_text("statistics")
    Path("old.tif").chmod(0o640)
    mode = Path("old.tif").stat().st_mode
    with Outputs() as outputs:
        outputs.stage(Path("old.tif")).write_text("new")
        outputs.stage(Path("a.json")).write_text("new")
        assert Path("old.tif").read_text() == "old" and not Path("a.json").exists()
    assert contents() == {"old.tif": "new", "a.json": "new"}
    assert Path("old.tif").stat().st_mode == mode


def test_a_shapefile_moves_with_its_parts_and_loses_its_old_index():
    for name in "a.shp", "a.DBF", "a.qix", "a.csv":
        Path(name).write_text("old")
    with Outputs() as outputs:
        for suffix in (staged := outputs.stage(Path("a.shp"))).suffix, ".dbf":
            staged.with_suffix(suffix).write_text("new")
    assert contents() == {"old.tif": "old", "a.shp": "new", "a.dbf": "new", "a.csv": "old"}


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, SystemExit, ValueError])
def test_an_interruption_changes_nothing(interruption):
    with pytest.raises(interruption), Outputs() as outputs:
        outputs.stage(Path("old.tif")).write_text("new")
        raise interruption
    assert contents() == {"old.tif": "old"}


def test_a_full_disk_names_the_final_path():
    with pytest.raises(OutputError, match=r"^cannot write old\.tif: No space left"), Outputs() as outputs:
        outputs.stage(Path("a.json")).write_text("new")
        outputs.stage(Path("old.tif")).write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents() == {"old.tif": "old"}


def test_a_failed_rename_is_rolled_back():
    Path("old.tif.aux.xml").write_text("statistics")
    with pytest.raises(OutputError, match=r"last\.png"), Outputs() as outputs:
        for name in "old.tif", "a.json", "last.png":
            outputs.stage(Path(name)).write_text("new")
        Path("last.png").mkdir()
    assert contents() == {"old.tif": "old", "old.tif.aux.xml": "statistics", "last.png": False}


def test_standard_output(capfd):
    write("-", "a.json")
    assert capfd.readouterr().out == "new"
    assert contents() == {"old.tif": "old", "a.json": "new"}


@posix_only
def test_a_closed_pipe_leaves_no_file(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with pytest.raises(OutputError, match=r"standard output.*closed the pipe"):
            write("old.tif", "-")
    assert contents() == {"old.tif": "old"}


@posix_only
def test_links_pipes_and_descriptors_are_written_through():
    Path("link.tif").symlink_to("old.tif")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    with Path("log").open("w") as log:
        print("before", end=" ", file=log, flush=True)
        write("link.tif", "pipe", f"/dev/fd/{log.fileno()}")
    assert os.read(reader, 9) == b"new"
    os.close(reader)
    assert Path("link.tif").is_symlink() and stat.S_ISFIFO(Path("pipe").stat().st_mode)
    assert contents() == {"old.tif": "new", "link.tif": "new", "pipe": False, "log": "before new"}


def test_unwritable_places_are_found_first(monkeypatch):
    Path("folder").mkdir()
    with pytest.raises(OutputError, match="no folder nowhere"):
        Outputs.check_writable(["nowhere/a.tif"])
    with pytest.raises(OutputError, match="is a folder"):
        Outputs.check_writable(["folder"])

    def refuse(**_):  # permissions would not stop a test that runs as root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "mkdtemp", refuse)
    with pytest.raises(OutputError, match=r"a\.tif: Read-only file system"):
        Outputs.check_writable(["a.tif"])


@posix_only
@pytest.mark.parametrize("output", ["in.shp", "./in.DBF", "in.prj", "soft.json", "hard.json", "here/in.shp"])
def test_an_input_is_never_replaced(output):
    for name in "in.shp", "in.DBF":
        Path(name).write_text("input")
    Path("soft.json").symlink_to("in.shp")
    Path("hard.json").hardlink_to("in.DBF")
    Path("here").symlink_to(".")
    with pytest.raises(OutputError, match="the input in"):
        Outputs.check_writable([output], ["in.shp"])
    Outputs.check_writable(["in.geojson", None], ["in.shp", "-", None])


@pytest.mark.parametrize(
    "paths", [["a.tif", "./a.tif"], ["-", "-"], ["-", "/dev/stdout"], ["a.shp", "a.dbf"]]
)
def test_two_outputs_on_one_path(paths):
    with pytest.raises(UsageError, match="two outputs"):
        Outputs.check_writable(paths)


def test_a_disk_that_admits_late_that_it_is_full_changes_nothing(monkeypatch):
    def refuse(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OutputError, match=r"old\.tif: Disk quota exceeded; free some"):
        write("old.tif", "a.json")
    assert contents() == {"old.tif": "old"}
