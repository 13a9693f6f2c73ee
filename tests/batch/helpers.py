"""What the tests of batch share."""

from __future__ import annotations

import csv
import errno
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

QUICK = ("--grid", "32", "--res", "2000")
PATIENCE = 120  # seconds; only a failing test waits so long, and a passing one may have to compile


def summary(folder: str = "out") -> list[dict[str, str]]:
    with Path(folder, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def statuses(folder: str = "out") -> list[str]:
    return [row["status"] for row in summary(folder)]


def names(folder: str = "out") -> list[str]:
    """Hidden ones too."""
    return sorted(path.name for path in Path(folder).iterdir())


def eventually(look: Callable[[], T]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def started(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    """A real `pycnocli batch`, which leads a process group of its own."""
    command = [sys.executable, "-m", "pycnocli", "batch", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def held_at(fifo: str) -> Iterator[int]:
    """Wait for a job to start reading its input from a named pipe, and keep it there."""

    def opened() -> int | None:
        try:
            return os.open(fifo, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            assert error.errno == errno.ENXIO
            return None

    descriptor = eventually(opened)
    assert descriptor
    try:
        yield descriptor
    finally:
        os.close(descriptor)
