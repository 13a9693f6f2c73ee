"""Temporary folders, when TMPDIR is odd or full, and when a signal comes at the worst moment."""

import errno
import os
import shutil
import signal
import tempfile
import zipfile
from pathlib import Path

import geopandas
import pytest

from pycnocli.errors import OutputError
from pycnocli.files import scratch
from pycnocli.files.atomic import Outputs


@pytest.fixture
def tmpdir_named(folder, monkeypatch):
    def make(name="tmp"):
        (folder / name).mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(folder / name))
        return folder / name

    return make


def fail_as_if_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("name", ["a!b", "a\tb", "a?b#c;d e.zip"])
def test_any_tmpdir_serves_for_gdal(cli, write_map, tmpdir_named, name):
    geopandas.read_file(write_map()).to_file("map.gpkg")
    tmpdir = tmpdir_named(name)
    cli("run", "map.gpkg", "-c", "pop", "--grid", 32, "--cartogram", "c.shp")
    assert geopandas.read_file("c.shp")["name"].tolist() == list("ABCDEF")
    assert list(tmpdir.iterdir()) == []


def test_with_no_other_folder_a_misread_tmpdir_is_named(tmpdir_named, monkeypatch):
    tmpdir_named("a!b")
    monkeypatch.setattr(scratch, "_FALLBACKS", ())
    with pytest.raises(OutputError, match="a!b; set TMPDIR"), scratch.temporary_folder(for_gdal=True):
        pass


def test_a_full_tmpdir_is_not_blamed_on_the_input(cli, write_map, tmpdir_named, monkeypatch):
    with zipfile.ZipFile("map.zip", "w") as archive:
        archive.write(write_map().name)
    tmpdir = tmpdir_named()
    monkeypatch.setattr(shutil, "copyfileobj", fail_as_if_full)
    (line,) = cli("run", "map.zip", "-c", "pop", status=1).stderr.splitlines()
    assert f"no room for temporary files in {tmpdir}" in line and list(tmpdir.iterdir()) == []


def test_nor_on_standard_output(tmpdir_named):
    tmpdir_named()
    with pytest.raises(OutputError, match="TMPDIR"), Outputs() as outputs:
        fail_as_if_full(outputs.stage("-"))


@pytest.mark.parametrize("step", ["mkdir", "unlink"])
def test_a_signal_as_a_folder_is_made_or_removed_leaves_nothing(tmpdir_named, monkeypatch, step):
    tmpdir, usual = tmpdir_named(), getattr(os, step)

    def interrupted(*arguments, **settings):
        usual(*arguments, **settings)
        signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, step, interrupted)
            with scratch.temporary_folder() as made:
                Path(made, "a").touch()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert list(tmpdir.iterdir()) == []
