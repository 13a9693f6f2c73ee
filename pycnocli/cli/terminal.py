"""What a command says, and how it ends. Standard output carries data and nothing else."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import TextIO

from pycnocli.errors import Notices, OutputError, PycnocliError
from pycnocli.files.streams import disconnect
from pycnocli.pipeline.progress import Progress
from pycnocli.signals import STOP_SIGNALS, heeded
from pycnocli.text import printable

BAR_WIDTH = 24  # characters, which with the phase's name fit the narrowest usual terminal
COMPILING = "Compiling the numerical kernels; later runs start faster"
OUT_OF_MEMORY = "out of memory; try a larger --res, a smaller --grid or --simplify"


class Stopped(KeyboardInterrupt):
    """Ctrl-C or its like. As an exception it unwinds the job, which removes its temporary files."""


class Terminal(Progress):
    """Shows a job's progress and warnings on standard error."""

    def __init__(self, quiet: bool, verbose: bool, strict: bool) -> None:
        self.notices = Notices(strict, self.warn)
        self.stopped_by: signal.Signals | None = None
        self._quiet, self._verbose = quiet, verbose
        self._shows_bar = not quiet and _is_terminal(sys.stderr)
        self._bar = ""
        self._has_compiled = False
        self._lock = threading.RLock()

    def phase(self, name: str, done: float) -> None:
        self._stop_if_asked()
        if self._shows_bar:
            done = min(max(done, 0), 1)
            filled = "#" * round(done * BAR_WIDTH)
            self._show("", f"[{filled:-<{BAR_WIDTH}}] {done:4.0%} {printable(name)[:40]}")

    def detail(self, line: str) -> None:
        if self._verbose and not self._quiet:
            self._show(printable(line) + "\n", self._bar)

    def warn(self, message: str) -> None:
        if not self._quiet:
            self._show(f"Warning: {printable(message)}\n", self._bar)

    def compiling(self) -> None:
        self._stop_if_asked()
        with self._lock:
            if not self._has_compiled and not self._quiet:
                self._show(COMPILING + "\n", self._bar)
            self._has_compiled = True

    def say(self, line: str) -> None:
        """A line of the summary, which takes the place of the bar."""
        if not self._quiet:
            self._show(printable(line) + "\n", "")

    def error(self, message: str) -> None:
        """A failure, which even --quiet shows."""
        self._show(f"Error: {printable(message)}\n", "")

    def data(self, text: str) -> None:
        """Put a command's result on standard output, with a newline."""
        self.clear()
        try:
            if sys.stdout is None:
                raise BrokenPipeError
            encoding = sys.stdout.encoding
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
            sys.stdout.flush()
        except OSError as error:
            disconnect(sys.stdout)
            closed = isinstance(error, BrokenPipeError)
            cause = "the program reading it closed the pipe" if closed else error.strerror
            raise OutputError(f"cannot write standard output: {cause}") from None

    def clear(self) -> None:
        self._show("", "")

    def _stop_if_asked(self) -> None:
        """A signal that comes inside a destructor or a library's callback is swallowed there."""
        if self.stopped_by:
            raise Stopped

    def _show(self, text: str, bar: str) -> None:
        """Write `text` over the old bar, and the new bar after it."""
        with self._lock:
            erase = f"\r{' ' * len(self._bar)}\r" if self._bar else ""
            self._bar = bar
            try:
                if sys.stderr is not None:
                    sys.stderr.write(erase + text + bar)
                    sys.stderr.flush()
            except OSError:  # nobody is listening, which is no reason to lose the result
                disconnect(sys.stderr)


@contextmanager
def terminal(
    quiet: bool = False, verbose: bool = False, strict: bool = False, *, kernels: bool = True
) -> Iterator[Terminal]:
    """The body of a command. What a user can mend ends it with one line and its exit status.

    with terminal(quiet, verbose, strict) as screen:
        report = run_job(job, screen.notices, screen)
        screen.say("Done")

    With `kernels`, it says when they are being compiled, and so imports numba: build `Options`
    beforehand in a `terminal(kernels=False)`, and wrong usage is answered at once.
    """
    screen = Terminal(quiet, verbose, strict)
    try:
        with _stoppable(screen), ExitStack() as stack:
            if kernels:
                from pycnocli.kernels import on_compiling

                stack.enter_context(on_compiling(screen.compiling))
            yield screen
    except (Exception, KeyboardInterrupt) as error:
        # An import or a compiler that is interrupted may raise anything.
        if screen.stopped_by or isinstance(error, KeyboardInterrupt):
            number = screen.stopped_by or signal.SIGINT
            message, status = STOP_SIGNALS[number], 128 + number
        elif isinstance(error, PycnocliError):
            message, status = str(error), error.exit_status
        elif isinstance(error, MemoryError):
            message, status = OUT_OF_MEMORY, 1
        elif isinstance(error, EOFError):  # of which Click would show only "Aborted!"
            raise RuntimeError("a file ended early") from error
        else:
            raise
        screen.error(message)
        raise SystemExit(status) from None
    finally:
        screen.clear()


@contextmanager
def _stoppable(screen: Terminal) -> Iterator[None]:
    def stop(number: int, _: FrameType | None) -> None:
        screen.stopped_by = screen.stopped_by or signal.Signals(number)
        # From here to the exit, the destructors of half-built objects would print tracebacks.
        sys.unraisablehook = lambda _: None
        if not isinstance(sys.exception(), Stopped):  # a second signal must not cut the clean-up short
            raise Stopped

    with ExitStack() as stack:
        for number in heeded():
            stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Lines with the first column aligned on the left, and the others on the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"
