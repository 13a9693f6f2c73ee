"""pycnocli run"""

from __future__ import annotations

from typing import Any

import click

from pycnocli.errors import Notices
from pycnocli.job import Job, Targets
from pycnocli.options import Options


@click.command()
@click.argument("source")
@click.option("-c", "--column", "columns", multiple=True, required=True)
@click.option("--cartogram")
@click.option("--density")
@click.option("--report")
@click.option("--tolerance", default=1e-3)
@click.option("--res", type=float)
@click.option("--method", default="flow")
@click.option("-q", is_flag=True)
def run(
    source: str, columns: tuple[str, ...], cartogram: str, density: str, report: str, q: bool, **options: Any
) -> None:
    from pycnocli.pipeline.progress import Progress
    from pycnocli.pipeline.run import run_job

    job = Job(source, columns, Targets(cartogram, density, report), Options(**options)).with_default_targets()
    run_job(job, Notices(listener=None if q else print), Progress())
