"""A job from its input file to its output files, all of which are written or none."""

from __future__ import annotations

import json
import time

from pycnocli.errors import Notices, PromiseError
from pycnocli.files.atomic import Outputs
from pycnocli.files.vector.write import write_layer
from pycnocli.job import Job
from pycnocli.kernels import threads
from pycnocli.pipeline.compute import Outcome, Wanted, compute, failures
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.report import Report, make_report
from pycnocli.pipeline.source import Source, extras_of, prepare, read


def run_job(job: Job, notices: Notices, progress: Progress) -> Report:
    """Do the job and return its report. A missed promise writes that alone, and raises."""
    started, targets, options = time.perf_counter(), job.targets, job.options
    stages = bool(targets.plot_steps or targets.save_transform)
    wanted = Wanted(
        bool(targets.cartogram or targets.plot or stages), bool(targets.density or targets.plot), stages
    )
    with Outputs() as outputs, threads(options.threads):
        outputs.check_writable(job.paths(), job.inputs())
        progress.phase("reading", 0.0)
        layer = read(job.input, options.input, notices)
        source = prepare(layer, job.columns, options.input, notices, options.work_crs, extras_of(options))
        if options.input.pivot:
            job = job.pivoted(source.counts)
            outputs.check_writable(job.paths(), job.inputs())
        try:
            outcomes = compute(source, wanted, options, notices, progress)
            missed = failures(outcomes)
        except PromiseError as error:
            outcomes, missed = {}, [str(error)]
        if not missed:
            progress.phase("writing", 0.85)
            _write(job, source, outcomes, outputs, notices)
        report = make_report(source, outcomes, options, notices, time.perf_counter() - started)
        if targets.report:
            outputs.stage(targets.report).write_text(json.dumps(report, indent=2) + "\n", encoding="ascii")
    if missed:
        raise PromiseError(missed[0])
    return report


def _write(
    job: Job, source: Source, outcomes: dict[str, Outcome], outputs: Outputs, notices: Notices
) -> None:
    for asked, outcome in zip(job.columns, outcomes.values(), strict=True):
        if outcome.cartogram and (path := job.path("cartogram", asked)):
            shapes = source.by_feature(outcome.cartogram.shapes, None)
            write_layer(
                source.layer.with_shapes(shapes, outcome.cartogram.crs), outputs.stage(path), path, notices
            )
        if outcome.cartogram and (path := job.path("save_transform", asked)):
            from pycnocli.pipeline.save_transform import make_transform
            from pycnocli.transform.archive import write_transform

            write_transform(make_transform(source, outcome.cartogram), outputs.stage(path))
    if job.targets.plot or job.targets.plot_steps:
        _write_plots(job, source, outcomes, outputs)
    if job.targets.density:
        from pycnocli.files.rasters.write import write_raster

        densities = {column: outcome.density for column, outcome in outcomes.items() if outcome.density}
        first = next(iter(densities.values()))
        bands = {column: density.values for column, density in densities.items()}
        tags = {"units": job.options.density.units, "method": job.options.density.method}
        write_raster(
            outputs.stage(job.targets.density), bands, first.grid, first.crs, tags, job.options.density.co
        )


def _write_plots(job: Job, source: Source, outcomes: dict[str, Outcome], outputs: Outputs) -> None:
    from pycnocli.pipeline.plots import plot, plot_steps

    for asked, (column, outcome) in zip(job.columns, outcomes.items(), strict=True):
        cartogram, density = outcome.cartogram, outcome.density
        if cartogram and density and (path := job.path("plot", asked)):
            outputs.stage(path).write_bytes(
                plot(source, column, cartogram, density, job.options.density, path)
            )
        if cartogram and (path := job.path("plot_steps", asked)):
            outputs.stage(path).write_bytes(
                plot_steps(source, column, cartogram, job.options.flow.grid, path)
            )
