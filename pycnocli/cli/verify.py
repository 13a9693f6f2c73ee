"""pycnocli verify"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from pycnocli.cli.options import (
    FILE,
    Command,
    Option,
    column_option,
    field_options,
    input_options,
    json_option,
)
from pycnocli.cli.terminal import table, terminal
from pycnocli.errors import PromiseError, UsageError, counted, listing
from pycnocli.job import STANDARD, Job, Targets
from pycnocli.text import printable, quoted

EXAMPLES = """\b
Examples:
  pycnocli verify states.geojson -c population --density states_density.tif
  pycnocli verify states.geojson -c population --cartogram c.gpkg --report r.json
"""


def _file_option(name: str, text: str) -> Any:
    return click.option(name, cls=Option, section="Files to verify", type=FILE, help=text)


@click.command(cls=Command, epilog=EXAMPLES, short_help="Re-measure finished files against their input.")
@click.argument("source", metavar="INPUT", type=FILE)
@column_option
@input_options
@_file_option("--cartogram", "The cartogram; with several columns, the path that 'run' was given.")
@_file_option("--density", "The density raster.")
@_file_option("--report", "The run's report, from which its plane and options are learnt.")
@field_options("tolerance", "part_of", "exclude")
@json_option
@click.option("-q", "--quiet", is_flag=True, help="Print errors only.")
@click.pass_context
def verify(
    context: click.Context,
    source: str,
    columns: tuple[str, ...],
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Measure every promise of a cartogram, a density or both, from the files alone.

    The figures go to standard output. The exit status is 3 if a promise is broken.
    """
    with terminal(kernels=False):
        files = Targets(**{name: settings.pop(name) for name in ("cartogram", "density", "report")})
        if files.cartogram is None and files.density is None:
            raise UsageError("there is nothing to verify; give --cartogram, --density or both")
        if [source, *files.named().values()].count(STANDARD) > 1 or files.density == STANDARD:
            raise UsageError("only one of INPUT, --cartogram and --report can be standard input")
        job = Job(source, columns, files)
    typed = {
        name: value
        for name, value in settings.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    with terminal(quiet, strict=settings["strict"]) as screen:
        from pycnocli.pipeline.verify import verify_files

        verdict = verify_files(job, typed, screen.notices)
        if as_json:
            screen.data(json.dumps(verdict, indent=2))
        elif not quiet:
            screen.data("\n".join(map(printable, _lines(verdict))))
        if not verdict["ok"]:
            raise PromiseError(_complaint(verdict, has_report=files.report is not None))


def _lines(verdict: dict[str, Any]) -> Iterator[str]:
    for output in verdict["outputs"]:
        yield f"{output['file']}: the {output['kind']} of {quoted(output['column'])}"
        rows = [
            [name, _figure(check["figure"]), _figure(check["limit"]), "ok" if check["ok"] else "BROKEN"]
            for name, check in output["checks"].items()
        ]
        yield from (f"  {line}" for line in table([["check", "figure", "limit", ""], *rows]))
        yield from (f"  {note}" for note in output["notes"])
    if verdict["ok"]:
        yield "Every promise holds"


def _figure(value: float | None) -> str:
    return "none" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3g}"


def _complaint(verdict: dict[str, Any], *, has_report: bool) -> str:
    broken = [
        f"{name} {_figure(check['figure'])} > {_figure(check['limit'])} in {output['file']}"
        + (
            f" ({counted(check['units'], 'unit')}, worst {', '.join(check['worst'][:3])})"
            * bool(check["worst"])
        )
        for output in verdict["outputs"]
        for name, check in output["checks"].items()
        if not check["ok"]
    ]
    remedy = "make the files again" if has_report else "make the files again, or give their run's --report"
    return f"{counted(len(broken), 'promise')} broken: {listing(broken, 3)}; {remedy}"
