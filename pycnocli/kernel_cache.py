"""The kernels' cache on disk, in which no fault costs more than a compilation.

numba's own keeps an index of numbered files. It fails on an index that is cut short, loads damaged
machine code unchecked, and lets two first runs give one number to different signatures. It has no
public way to store otherwise, so its private names are used here, and it still chooses the folder.
"""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def keep_on_disk(dispatcher: Any) -> None:
    """Cache what `numba.njit` returned, if any cache folder can be written."""
    with suppress(RuntimeError):
        if hasattr(dispatcher, "py_func"):  # not so under NUMBA_DISABLE_JIT
            dispatcher._cache = _Cache(dispatcher.py_func, dispatcher.targetoptions)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        flags = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        edition = repr((numba.__version__, self._impl.locator.get_source_stamp(), flags))
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), edition.encode())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, and scipy.linalg with it, which takes longer
        # than solving a small map. Machine code needs none of that, and compiling imports it itself.
        with suppress(Exception):  # unpickling can raise anything
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@dataclass(frozen=True)
class _Files:
    """A file for each of a kernel's keys: a signature on one kind of processor.

    Each starts with a checksum of the edition and the rest, which a stale file fails as a damaged one does.
    """

    stem: Path
    edition: bytes

    def load(self, key: Any) -> Any:
        with self._path(key).open("rb") as file:
            checksum, content = file.readline(), file.read()
        if checksum != self._checksum(content):
            return None
        saved_key, compiled = pickle.loads(content)
        return compiled if saved_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        content, draft = dumps((key, compiled)), Path(f"{self.stem}.{os.urandom(8).hex()}.tmp")
        try:
            draft.write_bytes(self._checksum(content) + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return Path(f"{self.stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self.edition + content).hexdigest().encode() + b"\n"
