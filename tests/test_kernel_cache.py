"""Whatever is wrong with the cache, a kernel is right, at the price of one compilation."""

import errno
import importlib
import multiprocessing
import os
import shutil
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from pycnocli.kernels import on_compiling

SOURCE = "from pycnocli.kernels import kernel\n@kernel\ndef scaled(x):\n    return 3 * x\n"


@pytest.fixture(autouse=True)
def module(folder, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("sample.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(folder)


def new_run(x=7, meanwhile=lambda: None):
    """The kernel's result, and whether it had to be compiled."""
    sys.modules.pop("sample", None)
    scaled, compilations = importlib.import_module("sample").scaled, []
    meanwhile()
    with on_compiling(lambda: compilations.append(1)):
        return scaled(x), bool(compilations)


def cached():
    return sorted(Path("__pycache__").iterdir())


def test_each_signature_is_compiled_once():
    assert [new_run(x) for x in (7, 0.5, 7, 0.5)] == [(21, True), (1.5, True), (21, False), (1.5, False)]


def test_a_changed_source_is_compiled_again():
    new_run()
    Path("sample.py").write_text(SOURCE.replace("3", "40"))
    assert [new_run(), new_run()] == [(280, True), (280, False)]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:512] + bytes(512) + content[1024:],  # within the machine code
    ],
    ids=["empty", "cut short", "a lost block"],
)
def test_a_damaged_cache_heals(damage):
    new_run()
    for path in cached():
        path.write_bytes(damage(path.read_bytes()))
    assert [new_run(), new_run()] == [(21, True), (21, False)]


def test_the_code_of_another_signature_is_never_run():
    new_run(7), new_run(0.5)
    one, other = cached()
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert [new_run(7), new_run(0.5)] == [(21, True), (1.5, True)]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_cache_that_cannot_be_written_is_left_empty(monkeypatch, number):
    def half_write(path, content):
        path.touch()
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, "write_bytes", half_write)
    assert new_run() == (21, True)
    assert cached() == []


def test_a_cache_folder_that_goes_away():
    assert new_run(meanwhile=lambda: (shutil.rmtree("__pycache__"), Path("__pycache__").touch())) == (
        21,
        True,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_first_runs_that_start_at_once_share_the_cache():
    sevens = [np.int32(7), np.float32(7), np.float64(7)] * 2
    context = multiprocessing.get_context("fork")
    start = context.Barrier(len(sevens))
    runs = [context.Process(target=new_run, args=(seven, start.wait)) for seven in sevens]
    for run in runs:
        run.start()
    assert [run.join() or run.exitcode for run in runs] == [0] * len(runs)
    assert [new_run(seven) for seven in sevens] == [(21, False)] * len(runs)
