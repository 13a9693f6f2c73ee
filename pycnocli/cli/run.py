"""pycnocli run"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click

from pycnocli.cli.options import (
    FILE,
    FORMATS,
    Command,
    Option,
    cartogram_options,
    column_option,
    density_options,
    input_options,
    plot_options,
    together,
    verbosity_options,
)
from pycnocli.cli.terminal import terminal
from pycnocli.errors import counted
from pycnocli.job import STANDARD, Job, Targets
from pycnocli.options import Options, flag

OUTPUTS = {
    "cartogram": f"{FORMATS}; - is standard output.",
    "density": "GeoTIFF, with a band for each column.",
    "report": "The measured figures as JSON; - is standard output.",
    "plot": "Choropleth, density and cartogram as .png, .svg or .pdf, or as an interactive .html page.",
    "plot_steps": "The residual density before and after the blur, pass by pass.",
    "save_transform": "The map projection itself, for 'pycnocli warp'.",
}
EXAMPLES = """\b
Examples:
  pycnocli run states.geojson -c population
  pycnocli run states.shp -c population --density people.tif --res 1000
  pycnocli run tracts.gpkg -c cases --table cases.csv --join GEOID --plot map.png
  cat states.geojson | pycnocli run - -c population --cartogram - | gzip > c.gz

\b
Exit status: 0 done, 1 bad input or a failed write, 2 wrong usage,
3 a promise was missed, 130 interrupted, 143 terminated.
"""

output_options = together(
    *(
        click.option(flag(name), cls=Option, section="Outputs", type=FILE, help=text)
        for name, text in OUTPUTS.items()
    )
)


@click.command(cls=Command, epilog=EXAMPLES, short_help="Make the cartogram and the density of one map.")
@click.argument("source", metavar="INPUT", type=FILE)
@column_option
@input_options
@output_options
@plot_options
@cartogram_options
@density_options
@verbosity_options
def run(source: str, columns: tuple[str, ...], quiet: bool, verbose: bool, **settings: Any) -> None:
    """Make the cartogram and the smooth density of the counts in INPUT.

    INPUT is a file of polygons (GeoJSON, Shapefile, GeoPackage and others), a zip of one, or - for
    GeoJSON on standard input. With neither --cartogram nor --density, both are written to the
    current folder, as STEM_cartogram.geojson and STEM_density.tif.
    """
    with terminal(kernels=False):
        targets = Targets(**{name: settings.pop(name) for name in OUTPUTS})
        options = Options.of(**settings)
        job = Job(source, options.input.columns(columns), targets, options).with_default_targets()
    with terminal(quiet, verbose, job.options.strict) as screen:
        from pycnocli.pipeline.run import run_job

        for line in _summary(job, run_job(job, screen.notices, screen)):
            screen.say(line)


def _summary(job: Job, report: dict[str, Any]) -> Iterator[str]:
    figures = [counted(report["units"], "unit")]
    if (area_error := report["max_area_error"]) is not None:
        passes = report["iterations"]
        figures += [f"{passes} pass{'' if passes == 1 else 'es'}", f"worst area error {area_error:.2g}"]
    if (mass_error := report["max_mass_error"]) is not None:
        figures.append(f"worst mass error {mass_error:.2g}")
    yield f"{', '.join(figures)}, {report['seconds']:.1f} s"
    for path in job.pivoted(report["columns"]).paths():
        if path != STANDARD:
            yield f"Wrote {path}"
