"""A job from its input file to its output files, all of which are written or none."""

from __future__ import annotations

import json
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from pycnocli.errors import Notices, PromiseError
from pycnocli.files.atomic import Outputs
from pycnocli.files.vector.write.required_crs import dst_crs_for
from pycnocli.job import Job, is_page
from pycnocli.kernels import threads
from pycnocli.options import Options
from pycnocli.pipeline.compute import Outcome, Wanted, compute, failures
from pycnocli.pipeline.density import write_densities
from pycnocli.pipeline.insets import warn_of_remote_parts
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.report import Report, make_report
from pycnocli.pipeline.save_cartogram import write_cartogram
from pycnocli.pipeline.source import Source, extras_of, prepare, read

if TYPE_CHECKING:
    from pycnocli.pipeline.plots import Plots


def run_job(job: Job, notices: Notices, progress: Progress) -> Report:
    """Do the job and return its report. A missed promise writes that alone, and raises."""
    started, targets, options = time.perf_counter(), job.targets, job.options
    # The columns of --pivot are called 1990, 2000 and so on, which does not say what is counted.
    title = options.plot.title or (", ".join(job.columns) if options.input.pivot else None)
    with Outputs() as outputs, threads(options.threads):
        outputs.check_writable(job.paths(), job.inputs())
        progress.phase("reading", 0.0)
        layer = read(job.input, options.input, notices)
        source = prepare(layer, job.columns, options.input, notices, options.work_crs, extras_of(options))
        if options.input.pivot:
            job = job.pivoted(source.counts)
            outputs.check_writable(job.paths(), job.inputs())
        warn_of_remote_parts(source, options.cartogram, notices)
        try:
            outcomes = compute(source, _wanted(job), _for_formats(job, source), notices, progress)
            missed = failures(outcomes)
        except PromiseError as error:
            outcomes, missed = {}, [str(error)]
        if not missed:
            progress.phase("writing", 0.85)
            _write(job, source, outcomes, title, outputs, notices)
        seconds = time.perf_counter() - started
        report = make_report(source, outcomes, options, notices, seconds, shapes=bool(targets.report))
        if targets.report:
            outputs.stage(targets.report).write_text(json.dumps(report, indent=2) + "\n", encoding="ascii")
    if missed:
        raise PromiseError(missed[0])
    return report


def _wanted(job: Job) -> Wanted:
    targets = job.targets
    panels = job.options.plot.shown if targets.plot else ()
    stages = bool(targets.plot_steps or targets.save_transform)
    origins = is_page(targets.plot) and "cartogram" in panels
    cartogram = bool(targets.cartogram or "cartogram" in panels or stages)
    return Wanted(cartogram, bool(targets.density or "density" in panels), stages, origins)


def _for_formats(job: Job, source: Source) -> Options:
    """With the CRS that the cartogram's format needs, so that its promises are checked in that."""
    cartogram = job.options.cartogram
    dst_crs = dst_crs_for(job.targets.cartogram, source.plane, cartogram.dst_crs)
    return replace(job.options, cartogram=replace(cartogram, dst_crs=dst_crs))


def _write(
    job: Job,
    source: Source,
    outcomes: dict[str, Outcome],
    title: str | None,
    outputs: Outputs,
    notices: Notices,
) -> None:
    fills: dict[str, list[str]] = {}
    if job.targets.plot or job.targets.plot_steps or job.options.plot.color_by:
        from pycnocli.pipeline.plots import Plots

        plots = Plots(source, outcomes, job.options, title, notices)
        fills = {column: theme.fills for column, theme in plots.themes.items()}
        _write_plots(job, plots, outputs)
    for asked, (column, outcome) in zip(job.columns, outcomes.items(), strict=True):
        if outcome.cartogram and (path := job.path("cartogram", asked)):
            staged = outputs.stage(path)
            write_cartogram(source, outcome.cartogram, fills.get(column), job.options, staged, path, notices)
        if outcome.cartogram and (path := job.path("save_transform", asked)):
            from pycnocli.pipeline.save_transform import make_transform
            from pycnocli.transform.archive import write_transform

            write_transform(make_transform(source, outcome.cartogram), outputs.stage(path))
    if job.targets.density:
        densities = {column: outcome.density for column, outcome in outcomes.items() if outcome.density}
        write_densities(densities, job.options.density, outputs.stage(job.targets.density))


def _write_plots(job: Job, plots: Plots, outputs: Outputs) -> None:
    if job.targets.plot and is_page(job.targets.plot):
        outputs.stage(job.targets.plot).write_bytes(plots.page())
    for asked, (column, outcome) in zip(job.columns, plots.outcomes.items(), strict=True):
        if (path := job.path("plot", asked)) and not is_page(path):
            outputs.stage(path).write_bytes(plots.picture(column, path))
        if outcome.cartogram and (path := job.path("plot_steps", asked)):
            outputs.stage(path).write_bytes(plots.steps(column, outcome.cartogram, path))
