"""The options of a job, in a group for each stage. Every door to the pipeline goes through here."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pycnocli.options.cartogram import CartogramOptions, FlowOptions
from pycnocli.options.declare import POSITIVE, OptionGroup, flag, option
from pycnocli.options.density import DensityOptions
from pycnocli.options.input import InputOptions
from pycnocli.options.publish import PlotOptions

__all__ = ["DEFAULTS", "SPECS", "Options", "flag"]

GROUPS: dict[str, type[OptionGroup]] = {
    "input": InputOptions,
    "flow": FlowOptions,
    "cartogram": CartogramOptions,
    "density": DensityOptions,
    "plot": PlotOptions,
}


@dataclass(frozen=True)
class Options(OptionGroup):
    input: InputOptions = field(default_factory=InputOptions)
    flow: FlowOptions = field(default_factory=FlowOptions)
    cartogram: CartogramOptions = field(default_factory=CartogramOptions)
    density: DensityOptions = field(default_factory=DensityOptions)
    plot: PlotOptions = field(default_factory=PlotOptions)
    strict: bool = option(False, None, "Fail on anything that would be repaired or guessed.", kind=bool)
    work_crs: str | None = option(
        None,
        "CRS",
        "The plane on which areas are equalised, such as EPSG:3857 for a web map.",
        is_promised=True,
    )
    threads: int | None = option(
        None, "N", "Threads to compute with.  [default: the usable cores]", kind=int, between=POSITIVE
    )

    @classmethod
    def of(cls, **settings: Any) -> Options:
        """From options by their own names, whatever their group."""
        groups: dict[str, Any] = {
            title: group(**{name: settings.pop(name) for name in group.specs() if name in settings})
            for title, group in GROUPS.items()
        }
        return cls(**groups, **settings)

    def settings(self) -> dict[str, Any]:
        """The inverse of `of`."""
        groups = [*(getattr(self, title) for title in GROUPS), self]
        return {name: getattr(group, name) for group in groups for name in group.specs()}

    def paths(self) -> dict[str, str]:
        """The files to read, by the option that names each."""
        return {name: str(path) for name, path in self.settings().items() if SPECS[name].is_path and path}


SPECS = {name: spec for group in GROUPS.values() for name, spec in group.specs().items()} | Options.specs()
DEFAULTS = Options().settings()
