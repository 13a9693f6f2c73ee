"""What makes a cartogram a finished figure: where its lands lie, and its colours and words."""

from __future__ import annotations

from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import POSITIVE, OptionGroup, option

PANELS = ("choropleth", "density", "cartogram")


@dataclass(frozen=True)
class InsetOptions(OptionGroup):
    """The land that a cartogram has, and the groups in which it is solved."""

    insets: bool = option(
        False, None, "Find the remote groups of units, and set them beside the main land.", kind=bool,
        is_promised=True,
    )  # fmt: skip
    inset_by: str | None = option(
        None,
        "COLUMN",
        "Solve each group by itself, and lay them out side by side at one scale.",
        is_promised=True,
    )
    drop_islands: float | None = option(
        None,
        "KM2",
        "Leave islands smaller than this out of the cartogram, but never a unit's largest part.",
        kind=float,
        between=POSITIVE,
        is_promised=True,
    )

    def check(self) -> None:
        if self.insets and self.inset_by is not None:
            raise UsageError("--insets finds the groups that --inset-by names; give only one of the two")


@dataclass(frozen=True)
class PlotOptions(OptionGroup):
    color_by: str | None = option(
        None,
        "COLUMN",
        "Colour the units by these numbers, categories or colours.  [default: by density]",
        in_api=False,
    )
    label_by: str | None = option(
        None, "COLUMN", "The units' names, in plots and messages.  [default: found in the map]"
    )
    title: str | None = option(None, "TEXT", "The heading.  [default: the column's name]", in_api=False)
    panels: str = option(",".join(PANELS), "LIST", "The maps to draw.", in_api=False)

    @property
    def shown(self) -> tuple[str, ...]:
        return tuple(panel for panel in PANELS if panel in self._named)

    @property
    def _named(self) -> list[str]:
        return self.panels.lower().replace(",", " ").split()

    def check(self) -> None:
        if not self.shown or set(self._named) - set(PANELS):
            raise UsageError(f"--panels takes one or more of {','.join(PANELS)}, not {self.panels!r}")
