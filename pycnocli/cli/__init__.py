"""The command line: the only package that prints or exits.

Commands import the pipeline inside their bodies, so that help and usage errors answer at once.
"""

from __future__ import annotations

import click

from pycnocli import __version__
from pycnocli.cli.aggregate import aggregate
from pycnocli.cli.batch import batch
from pycnocli.cli.inspect import inspect
from pycnocli.cli.run import run
from pycnocli.cli.startup import tune
from pycnocli.cli.verify import verify
from pycnocli.cli.warp import warp


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pycnocli")
def cli() -> None:
    """Make contiguous cartograms and smooth, mass-preserving densities from polygons with counts."""


cli.add_command(run)
cli.add_command(aggregate)
cli.add_command(batch)
cli.add_command(warp)
cli.add_command(inspect)
cli.add_command(verify)


def main() -> None:
    tune()
    cli(prog_name="pycnocli")
