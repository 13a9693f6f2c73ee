"""pycnocli batch"""

from __future__ import annotations

from typing import Any

import click

from pycnocli.cli.options import (
    FILE,
    Command,
    Option,
    cartogram_options,
    density_options,
    input_options,
    plot_options,
    together,
    verbosity_options,
)
from pycnocli.cli.terminal import terminal
from pycnocli.errors import UsageError
from pycnocli.options import flag

OUTPUTS = {
    "cartogram": "Another name or format for each cartogram.  [default: {stem}_cartogram.geojson]",
    "density": "Another name for each density.  [default: {stem}_density.tif]",
    "report": "Write each job's figures as JSON, to a name such as {stem}.json.",
    "plot": "Plot each job, to a name such as {stem}.png.",
    "plot_steps": "Plot each job's passes.",
    "save_transform": "Save each job's map projection, for 'pycnocli warp'.",
}
EXAMPLES = """\b
Examples:
  pycnocli batch maps/*.geojson -c population --out-dir out
  pycnocli batch maps/*.shp -c cases --out-dir out --only cartogram --plot {stem}.png
  pycnocli batch --manifest jobs.csv --out-dir out --skip-existing
  pycnocli batch --manifest jobs.csv --out-dir out --scheduler tcp://HOST:8786

\b
Exit status: 0 every job done or skipped, 1 a job failed, 2 wrong usage,
130 interrupted, 143 terminated.
"""


def _option(*names: str, section: str = "Batch", **settings: Any) -> Any:
    return click.option(*names, cls=Option, section=section, **settings)


@click.command(cls=Command, epilog=EXAMPLES, short_help="Run many maps, here or on a Dask cluster.")
@click.argument("sources", metavar="[INPUT]...", nargs=-1, type=FILE)
@_option("--out-dir", metavar="DIR", type=FILE, required=True, help="The folder for all outputs.")
@_option("--manifest", metavar="FILE", type=FILE, help="A CSV of jobs: input, column, and options of run.")
@_option("--only", type=click.Choice(("cartogram", "density")), help="Write just this of the two.")
@_option("--skip-existing", is_flag=True, help="Skip each job whose outputs all exist.")
@_option(
    "-j",
    "--jobs",
    "workers",
    metavar="N",
    type=click.IntRange(min=1),
    help="Jobs to run at once.  [default: one for each core, or each Dask worker]",
)
@_option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which must see the same files.")
@_option(
    "-c",
    "--column",
    "columns",
    section="Input",
    metavar="NAME",
    multiple=True,
    help="The column of counts; repeatable.",
)
@input_options
@together(
    *(
        _option(flag(name), section="Outputs, within DIR", metavar="NAME", help=text)
        for name, text in OUTPUTS.items()
    )
)
@plot_options
@cartogram_options
@density_options
@verbosity_options
def batch(
    sources: tuple[str, ...],
    out_dir: str,
    manifest: str | None,
    only: str | None,
    skip_existing: bool,
    workers: int | None,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Do what 'pycnocli run' does for each INPUT, and for each row of the manifest.

    Each job writes STEM_cartogram.geojson and STEM_density.tif into DIR. One that fails does not
    stop the others, and DIR/summary.csv says how each ended.
    """
    with terminal(settings["quiet"], strict=settings["strict"], kernels=False) as screen:
        if not sources and manifest is None:
            raise UsageError("there are no jobs; name some inputs, or give --manifest")
        for name, value in {"out_dir": out_dir, "manifest": manifest, "scheduler": scheduler}.items():
            if value == "":
                raise UsageError(f"{flag(name)} is empty; give it a value")
        unwanted = "density" if only == "cartogram" else "cartogram"
        if only and settings[unwanted] is not None:
            raise UsageError(f"--only {only} writes no {unwanted}; leave out one of --only and --{unwanted}")

        from pycnocli.cli.batch_summary import BatchSummary

        summary = BatchSummary(out_dir, screen)
        summary.plan(sources, manifest, settings, only)
        summary.run(skip_existing, workers, scheduler)
    if summary.has_failures:
        raise SystemExit(1)
