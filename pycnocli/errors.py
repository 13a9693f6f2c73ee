"""What a user can mend, with its exit status. Any other exception is a bug."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace


class PycnocliError(Exception):
    """A failure whose message names the cause and the remedy."""

    exit_status = 1


class InputError(PycnocliError):
    """A file or a value that cannot be used as it is."""


class NestingError(InputError):
    """Units that lie within one another, as in a layer of several levels. The catcher adds the remedy."""


class OutputError(PycnocliError):
    """A file that cannot be written."""


class UsageError(PycnocliError):
    """Options that contradict each other or ask for the impossible."""

    exit_status = 2


class PromiseError(PycnocliError):
    """A result that misses its tolerance or breaks another guarantee."""

    exit_status = 3


class PycnocliWarning(UserWarning):
    """A repair, a guess or a limit of the result, as the Python API gives it."""


@dataclass(frozen=True)
class LayerOptions:
    """What a message tells the user to give, to say how a file is to be read."""

    layer: str = "--layer"
    crs: str = "--src-crs"
    encoding: str = "--encoding"


@dataclass
class Notices:
    """The warnings of one job, kept for its report and passed on as they arise."""

    strict: bool = False
    listener: Callable[[str], None] | None = None
    messages: list[str] = field(default_factory=list)
    options: LayerOptions = field(default_factory=LayerOptions)

    def naming(self, options: LayerOptions) -> Notices:
        """The same notices, for reading a file that has options of its own."""
        return replace(self, options=options)

    def warn(self, message: str) -> None:
        """Tell the user something that they should know about the result."""
        if message not in self.messages:
            self.messages.append(message)
            if self.listener:
                self.listener(message)

    def warn_or_refuse(self, defect: str, action: str, remedy: str) -> None:
        """Tell of a repair or a guess, which `--strict` refuses.

        For example: ("a.shp names no CRS", "assumed WGS 84", "give --src-crs").
        """
        if self.strict:
            raise InputError(f"{defect}; {remedy}, or run without --strict")
        self.warn(f"{defect}; {action}")


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message: 'a, b, c and 12 more'."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    return shown if len(words) <= most else f"{shown} and {len(words) - most:,} more"


def counted(number: int, noun: str) -> str:
    """'1 unit', '3,108 units'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
