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
    verbosity_options,
)
from pycnocli.cli.terminal import terminal
from pycnocli.job import STANDARD
from pycnocli.options import Options

EXAMPLES = """\b
Examples:
  pycnocli aggregate tracts.gpkg schools.shp out.gpkg -c population
  pycnocli aggregate regions.geojson basins.gpkg - -c cattle --weights pasture.tif
"""


@click.command(
    cls=Command, epilog=EXAMPLES, short_help="Move counts to other polygons by way of the density."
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
@field_options("method", "weights", "res", section="Density")
@field_options("threads")
@verbosity_options
def aggregate(
    source: str, zones: str, output: str, columns: tuple[str, ...], zones_layer: str | None,
    zones_crs: str | None, quiet: bool, verbose: bool, **settings: Any,
) -> None:  # fmt: skip
    """Share the counts of INPUT among the polygons of ZONES, and write those to OUTPUT with the column added.

    Each unit's count goes to the zones that overlap it, in proportion to the density in each overlap.
    ZONES may be in any CRS, and OUTPUT is in the same. OUTPUT is GeoJSON, or by extension .gpkg, .fgb
    or .shp; - is standard output.
    """
    with terminal(kernels=False):
        options = Options.of(**settings)
    with terminal(quiet, verbose, options.strict) as screen:
        from pycnocli.pipeline.aggregate import Zones, aggregate_files

        target = Zones(zones, zones_layer, zones_crs)
        for moved in aggregate_files(source, target, output, columns, options, screen.notices, screen):
            screen.say(f"{moved.name}: {moved.placed:,.10g} in the zones, of {moved.total:,.10g}")
        if output != STANDARD:
            screen.say(f"Wrote {output}")
