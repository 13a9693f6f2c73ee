"""Where the process starts. It heeds signals before it imports the commands."""

import os
import signal
from contextlib import suppress

from pycnocli.signals import STOP_SIGNALS, heeded


def main() -> None:
    for number in heeded():
        signal.signal(number, _leave)

    from pycnocli import cli

    cli.main()


def _leave(number: int, _: object) -> None:
    """Before and after a command's body there is nothing to undo, and an exception could land anywhere."""
    with suppress(OSError):
        os.write(2, f"Error: {STOP_SIGNALS[number]}\n".encode())
    os._exit(128 + number)


if __name__ == "__main__":
    main()
