"""pycnocli warp"""

from __future__ import annotations

from typing import Any

import click

from pycnocli.cli.options import FILE, Command, field_options
from pycnocli.cli.terminal import terminal
from pycnocli.errors import UsageError, counted
from pycnocli.job import STANDARD
from pycnocli.options import Options

EXAMPLES = """\b
Examples:
  pycnocli run states.geojson -c population --save-transform states.zip
  pycnocli warp states.zip cities.shp cities_on_cartogram.geojson
  pycnocli warp states.zip marks.geojson marks_on_map.gpkg --inverse
"""


@click.command(cls=Command, epilog=EXAMPLES, short_help="Move another layer onto a cartogram, or back.")
@click.argument("transform", type=FILE)
@click.argument("source", metavar="LAYER", type=FILE)
@click.argument("output", type=FILE)
@click.option("--inverse", is_flag=True, help="From the cartogram back to the map.")
@click.option(
    "--dst-crs",
    metavar="CRS",
    help="The CRS to write in; 'work' is the cartogram's plane.  "
    "[default: the cartogram's, or with --inverse the map's]",
)
@field_options("threads")
@click.option("-q", "--quiet", is_flag=True, help="Print errors only.")
@field_options("layer", "where", "src_crs", "encoding", "strict", section="Input")
def warp(transform: str, source: str, output: str, inverse: bool, quiet: bool, **settings: Any) -> None:
    """Move the points, lines and polygons of LAYER onto a cartogram, or back from it.

    TRANSFORM comes from 'pycnocli run --save-transform'. LAYER may be in any CRS, and - is GeoJSON on
    standard input. OUTPUT is GeoJSON, or by extension .gpkg, .fgb, .shp, .topojson, .svg, .parquet,
    .kml, .geojsonl or .geojsons; - is standard output.
    """
    with terminal(kernels=False):
        options = Options.of(**settings)
        if not output:
            raise UsageError("OUTPUT is empty; give the path of a file, or - for standard output")
    with terminal(quiet, strict=options.strict) as screen:
        from pycnocli.pipeline.warp import warp_file

        features = warp_file(transform, source, output, options, screen.notices, inverse=inverse)
        screen.say(
            f"Wrote {counted(features, 'feature')} to {'standard output' if output == STANDARD else output}"
        )
