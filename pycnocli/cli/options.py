"""Options that several commands share. Each parameter is named after its field of `Options`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pycnocli.options import CHOICES, Options, flag

F = TypeVar("F", bound=Callable[..., Any])

# Completes file names in a shell, and leaves every check to the pipeline, whose status is 1 and not 2.
FILE = click.Path(readable=False, allow_dash=True)

# For each field of Options: its metavar, its type and its help.
_FIELDS: dict[str, tuple[str | None, Any, str]] = {
    "layer": ("NAME", str, "The layer of a file that has several."),
    "where": ("SQL", str, "Use only the features that meet this condition."),
    "src_crs": ("CRS", str, "The CRS of a file that names none, or a wrong one."),
    "encoding": ("NAME", str, "Of the attributes and the table, where detection fails."),
    "table": ("FILE", FILE, "Take the column from this CSV, TSV or xlsx table."),
    "join": ("KEY[=TABLE_KEY]", str, "The column that matches features to the table's rows."),
    "missing": (None, str, "A unit with no value. With keep, it keeps its area and is nodata in the raster."),
    "strict": (None, bool, "Fail on anything that would be repaired or guessed."),
    "tolerance": ("X", float, "Largest relative area error of any unit."),
    "grid": ("N", int, "Cells on the long side of the flow grid."),
    "blur": ("CELLS", float, "Width of the first Gaussian blur.  [default: chosen for the grid]"),
    "max_iterations": ("N", int, "Most passes to take."),
    "best_effort": (None, bool, "Write the best valid cartogram even if it misses the tolerance."),
    "threads": ("N", int, "Threads to compute with.  [default: the usable cores]"),
    "zero_area": ("X", float, "A unit with the value 0 shrinks to about this share of its own area."),
    "min_share": ("X", float, "Raise values below this share of the total, in the cartogram only."),
    "work_crs": ("CRS", str, "The plane on which areas are equalised, such as EPSG:3857 for a web map."),
    "dst_crs": ("CRS", str, "The CRS that the cartogram is written in; 'work' is the plane itself."),
    "simplify": ("METRES", float, "Simplify shared borders before solving, in the cartogram only."),
    "km2_per_count": ("X", float, "A fixed scale, so that several cartograms compare."),
    "inset_by": ("COLUMN", str, "Solve each group by itself, and lay them out side by side at one scale."),
    "res": ("METRES", float, "Cell size.  [default: 1,024 to 4,096 cells on the long side]"),
    "bounds": ("W S E N", (float, float, float, float), "Write only this window, in the input's CRS."),
    "like": ("RASTER", FILE, "Write on the exact grid of this raster."),
    "units": (None, str, "Count per km², or count per cell."),
    "method": (
        None,
        str,
        "The Jacobian of the cartogram; Tobler's smoothest surface; the same, started from flow; "
        "or the choropleth.",
    ),
    "weights": ("RASTER", FILE, "Spread counts in proportion to this raster."),
    "outside": (None, str, "What the cells outside every unit hold."),
    "co": ("NAME=VALUE", str, "A GDAL creation option; repeatable."),
}


class Option(click.Option):
    """An option that is listed under a heading of the help."""

    def __init__(self, *arguments: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.section = section


class Command(click.Command):
    """A command whose help lists its options by section."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """One decorator that adds these options in this order."""

    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def field_options(*names: str, section: str = "Options") -> Callable[[F], F]:
    """The options for these fields of `Options`, with its defaults."""
    return together(*(_field_option(name, section) for name in names))


def _field_option(name: str, section: str) -> Callable[[F], F]:
    metavar, kind, text = _FIELDS[name]
    default = getattr(Options, name)
    settings: dict[str, Any] = {"type": click.Choice(CHOICES[name]) if name in CHOICES else kind}
    if kind is bool:
        settings = {"is_flag": True}
    elif isinstance(default, tuple):
        settings["multiple"] = True
    elif default is not None:
        settings |= {"default": default, "show_default": True}
    return click.option(flag(name), cls=Option, section=section, metavar=metavar, help=text, **settings)


def column_option(command: F) -> F:
    """Gives the parameter `columns`, a tuple."""
    return click.option(
        *("-c", "--column", "columns"),
        cls=Option,
        section="Input",
        metavar="NAME",
        multiple=True,
        required=True,
        help="The column of counts; repeatable.",
    )(command)


def input_options(command: F) -> F:
    names = ("layer", "where", "src_crs", "encoding", "table", "join", "missing", "strict")
    return field_options(*names, section="Input")(command)


def cartogram_options(command: F) -> F:
    solver = ("tolerance", "grid", "blur", "max_iterations", "best_effort", "threads")
    shape = ("zero_area", "min_share", "work_crs", "dst_crs", "simplify", "km2_per_count", "inset_by")
    return field_options(*solver, *shape, section="Cartogram")(command)


def density_options(command: F) -> F:
    names = ("res", "bounds", "like", "units", "method", "weights", "outside", "co")
    return field_options(*names, section="Density")(command)


def verbosity_options(command: F) -> F:
    """Gives the parameters `quiet` and `verbose`."""
    command = click.option("-v", "--verbose", is_flag=True, help="Print a line for each pass.")(command)
    return click.option("-q", "--quiet", is_flag=True, help="Print errors only.")(command)


def json_option(command: F) -> F:
    """Gives the parameter `as_json`."""
    return click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")(command)
