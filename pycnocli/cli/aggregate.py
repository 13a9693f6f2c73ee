"""pycnocli aggregate"""

from __future__ import annotations

from typing import Any

import click

from pycnocli.cli.options import (
    FILE,
    Command,
    Option,
    column_option,
    field_options,
    input_options,
    together,
    verbosity_options,
)
from pycnocli.cli.terminal import terminal
from pycnocli.job import STANDARD
from pycnocli.options import Options, flag
from pycnocli.options.zones import SPREADING, ZoneOptions

EXAMPLES = """\b
Examples:
  pycnocli aggregate tracts.gpkg schools.shp out.gpkg -c population
  pycnocli aggregate regions.geojson basins.gpkg - -c cattle --weights pasture.tif
  pycnocli aggregate tracts.gpkg h3:8 out.gpkg -c population --mean income
"""

zone_options = together(
    *(
        click.option(
            flag(name), cls=Option, section="Zones", metavar=spec.metavar, help=spec.help, type=spec.kind,
            multiple=spec.kind is str,
        )
        for name, spec in ZoneOptions.specs().items()
    )
)  # fmt: skip


@click.command(
    cls=Command, epilog=EXAMPLES, short_help="Move counts, averages and categories to other polygons."
)
@click.argument("source", metavar="INPUT", type=FILE)
@click.argument("zones", type=FILE)
@click.argument("output", type=FILE)
@column_option
@input_options
@click.option("--zones-layer", cls=Option, section="Zones", metavar="NAME", help="The layer of ZONES.")
@click.option(
    "--zones-crs", cls=Option, section="Zones", metavar="CRS", help="If ZONES names no CRS, or a wrong one."
)
@zone_options
@field_options(*SPREADING, section="Density")
@field_options("threads")
@verbosity_options
def aggregate(
    source: str, zones: str, output: str, columns: tuple[str, ...], zones_layer: str | None,
    zones_crs: str | None, quiet: bool, verbose: bool, **settings: Any,
) -> None:  # fmt: skip
    """Move columns of INPUT to the polygons of ZONES, and write those to OUTPUT with the columns added.

    -c is only for counts, which add up, such as people or cases. Each unit's count goes to the zones
    that overlap it, in proportion to the density in each overlap. A rate, a percentage or a median
    does not add up: give it with --mean, and a category with --shares.

    ZONES may be in any CRS, and OUTPUT is in the same. h3:RES in its place gives the H3 cells of that
    resolution which touch the map. OUTPUT's extension chooses its format; - is standard output.
    """
    with terminal(kernels=False):
        wishes = ZoneOptions(**{name: settings.pop(name) for name in ZoneOptions.specs()})
        options = Options.of(**settings)
    with terminal(quiet, verbose, options.strict) as screen:
        from pycnocli.pipeline.aggregate import Request, Zones, aggregate_files

        target, request = Zones(zones, zones_layer, zones_crs), Request(columns, wishes, options)
        for moved in aggregate_files(source, target, output, request, screen.notices, screen):
            if moved.total is not None:
                screen.say(f"{moved.name}: {moved.placed:,.10g} in the zones, of {moved.total:,.10g}")
            if moved.weights and len(fitted := moved.weights["coefficients"]) > 1:
                pairs = (f"{name}={value:.4g}" for name, value in fitted.items())
                screen.say(f"{moved.name}: fitted weights {', '.join(pairs)}")
        if output != STANDARD:
            screen.say(f"Wrote {output}")
