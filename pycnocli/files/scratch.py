"""Temporary folders, named after their owner so that they can be removed when the owner is killed."""

from __future__ import annotations

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from pycnocli.errors import OutputError
from pycnocli.signals import uninterrupted
from pycnocli.text import printable

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# pyogrio reads a path as a URL: "!" ends an archive's name, line breaks are dropped, and all must be UTF-8.
_MISREAD = re.compile(r"[!\t\r\n\ud800-\udfff]")
_FALLBACKS = ("/tmp", "/var/tmp", os.path.expandvars(r"%SYSTEMROOT%\Temp"))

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


@contextmanager
def folder_in(parent: Path, *, hidden: bool = False) -> Iterator[Path]:
    """A new folder for the length of a block. No signal comes between it and its removal."""
    with ExitStack() as stack:
        with uninterrupted():
            folder = Path(tempfile.mkdtemp(prefix="." * hidden + prefix(), dir=parent))
            stack.callback(_remove, folder)
        yield folder


@contextmanager
def temporary_folder(*, for_gdal: bool = False) -> Iterator[Path]:
    """A folder for the length of a block, within which a lack of room is put down to it.

    It is in TMPDIR, unless it is `for_gdal` and pyogrio would misread that path.
    """
    parent = _parent(for_gdal)
    try:
        with folder_in(parent) as folder:
            yield folder
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise no_room(parent) from None


def no_room(parent: Path) -> OutputError:
    return OutputError(f"no room for temporary files in {printable(parent)}; free some, or set TMPDIR")


def _remove(folder: Path) -> None:
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)


def sweep(owner: str, outputs: Iterable[str]) -> None:
    """Remove what a dead process left behind while it was making these outputs."""
    folders = {Path(os.path.realpath(path)).parent for path in outputs}
    with suppress(OutputError):
        folders.add(_parent(for_gdal=False))
        folders.add(_parent(for_gdal=True))
    for folder in folders:
        with suppress(OSError):
            for leftover in folder.glob(f"*pycnocli-{owner}*"):
                _remove(leftover)


def _parent(for_gdal: bool) -> Path:
    try:
        usual = tempfile.gettempdir()
    except FileNotFoundError:
        raise OutputError("no folder has room for temporary files; set TMPDIR to one that has") from None
    if not (for_gdal and _MISREAD.search(usual)):
        return Path(usual)
    for other in _FALLBACKS:
        if os.access(other, os.W_OK | os.X_OK):
            return Path(other)
    raise OutputError(f"GDAL cannot open files in {printable(usual)}; set TMPDIR to a plainer path")
