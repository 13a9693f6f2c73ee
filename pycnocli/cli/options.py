"""Options that several commands share. Each is declared in `pycnocli.options`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pycnocli.options import DEFAULTS, SPECS, flag
from pycnocli.options.cartogram import CartogramOptions, FlowOptions
from pycnocli.options.density import DensityOptions
from pycnocli.options.input import InputOptions
from pycnocli.options.publish import InsetOptions, PlotOptions

F = TypeVar("F", bound=Callable[..., Any])

# Completes file names in a shell, and leaves every check to the pipeline, whose status is 1 and not 2.
FILE = click.Path(readable=False, allow_dash=True)
FORMATS = (
    "GeoJSON, or by extension .gpkg, .fgb, .shp, .topojson, .svg, .parquet, .kml, .geojsonl or .geojsons"
)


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
    """The options of these names, as they are declared."""
    return together(*(_field_option(name, section) for name in names))


def _field_option(name: str, section: str) -> Callable[[F], F]:
    spec, default = SPECS[name], DEFAULTS[name]
    kind = click.Choice(spec.choices) if spec.choices else FILE if spec.is_path else spec.kind
    settings: dict[str, Any] = {"type": kind}
    if kind is bool:
        settings = {"is_flag": True}
    elif isinstance(default, tuple):
        settings["multiple"] = True
    elif default is not None:
        settings |= {"default": default, "show_default": True}
    return click.option(
        flag(name), cls=Option, section=section, metavar=spec.metavar, help=spec.help, **settings
    )


def column_option(command: F) -> F:
    """Gives the parameter `columns`, a tuple."""
    return click.option(
        *("-c", "--column", "columns"),
        cls=Option,
        section="Input",
        metavar="NAME",
        multiple=True,
        help="The column of counts; repeatable.",
    )(command)


def input_options(command: F) -> F:
    return field_options(*InputOptions.specs(), "strict", section="Input")(command)


def cartogram_options(command: F) -> F:
    own = [name for name in CartogramOptions.specs() if name not in InsetOptions.specs()]
    names = (*own, *InsetOptions.specs(), "work_crs", *FlowOptions.specs(), "threads")
    return field_options(*names, section="Cartogram")(command)


def density_options(command: F) -> F:
    return field_options(*DensityOptions.specs(), section="Density")(command)


def plot_options(command: F) -> F:
    return field_options(*PlotOptions.specs(), section="Colours and words")(command)


def verbosity_options(command: F) -> F:
    """Gives the parameters `quiet` and `verbose`."""
    command = click.option("-v", "--verbose", is_flag=True, help="Print a line for each pass.")(command)
    return click.option("-q", "--quiet", is_flag=True, help="Print errors only.")(command)


def json_option(command: F) -> F:
    """Gives the parameter `as_json`."""
    return click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")(command)
