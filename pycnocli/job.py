"""A job as it is asked for: the input, the columns, where each output goes, and the options."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from pycnocli.errors import UsageError
from pycnocli.options import Options, flag

STANDARD = "-"  # standard input or output
PICTURES = (".png", ".svg", ".pdf")
PER_COLUMN = ("cartogram", "plot", "plot_steps", "save_transform")


@dataclass(frozen=True)
class Targets:
    """The path of each output that is wanted."""

    cartogram: str | None = None
    density: str | None = None
    report: str | None = None
    plot: str | None = None
    plot_steps: str | None = None
    save_transform: str | None = None

    def named(self) -> dict[str, str]:
        return {each.name: path for each in fields(self) if (path := getattr(self, each.name)) is not None}


@dataclass(frozen=True)
class Job:
    input: str
    columns: tuple[str, ...]
    targets: Targets
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        named = self.targets.named()
        piped = [name for name, path in named.items() if path == STANDARD]
        for name, path in named.items():
            if not path:
                raise UsageError(f"{flag(name)} is empty; give the path of a file")
            if name in piped and name not in ("cartogram", "report"):
                raise UsageError(f"{flag(name)} cannot go to standard output; give the path of a file")
            if name == "plot" and not is_page(path) and Path(path).suffix.lower() not in PICTURES:
                raise UsageError("--plot must end in .png, .svg or .pdf, or in .html for an interactive page")
            if name == "plot_steps" and Path(path).suffix.lower() not in PICTURES:
                raise UsageError("--plot-steps must end in .png, .svg or .pdf")
        if len(piped) > 1:
            raise UsageError("only one output can go to standard output; give the other a path")
        if "cartogram" in piped and len(self.columns) > 1:
            raise UsageError("several columns make several cartograms; give --cartogram a path, not -")

    def with_default_targets(self) -> Job:
        """With neither a cartogram nor a density named, both go to the current folder."""
        if self.targets.cartogram is not None or self.targets.density is not None:
            return self
        if self.input == STANDARD:
            raise UsageError(
                "standard input has no name to call the outputs by; give --cartogram or --density"
            )
        names = default_targets(self.input)
        return replace(self, targets=replace(self.targets, cartogram=names.cartogram, density=names.density))

    def pivoted(self, names: Iterable[str]) -> Job:
        """With the columns that --pivot has found in the table, after which the outputs are named."""
        return replace(self, columns=tuple(names)) if self.options.input.pivot else self

    def path(self, name: str, column: str) -> str | None:
        """Where one column's output goes: with several, `_COLUMN` comes before the extension."""
        path: str | None = getattr(self.targets, name)
        if path is None or not self._is_per_column(name) or len(self.columns) == 1:
            return path
        safe = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|]', "_", column)
        return str(Path(path).with_stem(f"{Path(path).stem}_{safe}"))

    def paths(self) -> list[str]:
        """Every file that the job writes."""
        wanted = (
            (name, column)
            for name in self.targets.named()
            for column in self.columns[: None if self._is_per_column(name) else 1]
        )
        return [path for name, column in wanted if (path := self.path(name, column))]

    def _is_per_column(self, name: str) -> bool:
        return name in PER_COLUMN and not (name == "plot" and is_page(self.targets.plot))

    def inputs(self) -> list[str]:
        """Every file that the job reads."""
        return [self.input, *self.options.paths().values()]


def is_page(path: str | None) -> bool:
    """Whether --plot names an interactive page, which holds every column."""
    return Path(path or "").suffix.lower() in (".html", ".htm")


def default_targets(source: str, folder: Path = Path()) -> Targets:
    stem = Path(
        re.sub(r"(?i)(\.(shp|gpkg|geojson|json|gdb))\.zip$", r"\1", Path(source).absolute().name)
    ).stem
    return Targets(str(folder / f"{stem}_cartogram.geojson"), str(folder / f"{stem}_density.tif"))
