"""How an option is declared, once, for the command line, manifests, the report, `verify` and the API."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from pycnocli.errors import UsageError

POSITIVE, FRACTION = (0, math.inf), (0, 1)


@dataclass(frozen=True)
class Spec:
    help: str
    metavar: str | None = None
    kind: Any = str  # of one value, as Click names types. An option whose default is () can be repeated.
    choices: tuple[str, ...] = ()
    between: tuple[float, float] | None = None  # strictly
    is_path: bool = False  # of a file that the job reads
    in_api: bool = True  # not so for one that chooses from a file or describes one
    is_promised: bool = False  # it changes what the outputs promise, so `verify` learns it from the report


def option(default: Any, metavar: str | None, help: str, **details: Any) -> Any:
    """A field of an `OptionGroup`. `details` are those of `Spec`."""
    return field(default=default, metadata={"spec": Spec(help, metavar, **details)})


@dataclass(frozen=True)
class OptionGroup:
    """The options of one stage. Each field is the command-line option of the same name."""

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {each.name: each.metadata["spec"] for each in fields(cls) if each.metadata}

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            value = getattr(self, name)
            if spec.choices and value not in spec.choices:
                raise UsageError(f"{flag(name)} must be one of {', '.join(spec.choices)}")
            if spec.between and value is not None and not spec.between[0] < value < spec.between[1]:
                low, high = spec.between
                below = f" and below {high}" if high < math.inf else ""
                raise UsageError(f"{flag(name)} must be a number above {low}{below}, not {value}")
        self.check()

    def check(self) -> None:
        """Refuse values that contradict each other."""


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
