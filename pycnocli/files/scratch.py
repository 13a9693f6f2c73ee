"""Temporary folders, named after their owner so that they can be removed when the owner is killed."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_owner: ContextVar[str] = ContextVar("owner", default="")


def prefix() -> str:
    """What the name of a temporary folder starts with, after the dot of a hidden one."""
    return f"pycnocli-{_owner.get()}"


def new_owner() -> str:
    return os.urandom(6).hex()


@contextmanager
def owned_by(owner: str) -> Iterator[None]:
    token = _owner.set(owner)
    try:
        yield
    finally:
        _owner.reset(token)


def sweep(owner: str, outputs: Iterable[str]) -> None:
    """Remove what a dead process left behind while it was making these outputs."""
    for folder in {Path(tempfile.gettempdir()), *(Path(os.path.realpath(path)).parent for path in outputs)}:
        with suppress(OSError):
            for leftover in folder.glob(f"*pycnocli-{owner}*"):
                shutil.rmtree(leftover, ignore_errors=True)
