"""Giving up on a standard stream that cannot be written, such as a pipe whose reader has left."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import TextIO


def disconnect(stream: TextIO | None) -> None:
    """Send the rest nowhere, or Python fails again, with a traceback, when it flushes on its way out."""
    if stream is not None:
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
