"""The signals that stop a command, and putting them off for steps that must not be left half done.

This is imported before the first signal can be caught, so it imports next to nothing.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_WORDS = {
    "SIGINT": "interrupted",
    "SIGTERM": "terminated",
    "SIGHUP": "the terminal hung up; start long runs with nohup",
    "SIGXCPU": "the limit on CPU time was reached",
}
# What is said of each. Windows has only the first two.
STOP_SIGNALS = {getattr(signal, name): words for name, words in _WORDS.items() if hasattr(signal, name)}


def heeded() -> list[signal.Signals]:
    """Those that this thread can handle, less any that nohup or a shell's `&` has us ignore."""
    if threading.current_thread() is not threading.main_thread():
        return []
    return [number for number in STOP_SIGNALS if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that arrives within the block takes effect after it."""
    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: arrived.append(number)) for number in heeded()
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])
