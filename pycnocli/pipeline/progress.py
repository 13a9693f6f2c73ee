"""How a job says what it is doing, to whoever cares to show it."""

from __future__ import annotations


class Progress:
    """Says nothing. The command line overrides these."""

    def phase(self, name: str, done: float) -> None:
        """A part of the job has begun or moved on; `done` is the share of the whole, roughly."""

    def detail(self, line: str) -> None:
        """One line for each pass, for those who asked for them."""
