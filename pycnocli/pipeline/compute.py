"""Everything that a job computes, with no file written."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, islice

from pycnocli.cartogram.flow.passes import DENSITY_PASSES
from pycnocli.errors import Notices
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import Cartogram, make_cartogram, shared_passes
from pycnocli.pipeline.choose_grid import choose_grid
from pycnocli.pipeline.density import Density, make_density
from pycnocli.pipeline.estimate import needs_passes
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Source
from pycnocli.plane.unproject import output_crs


@dataclass(frozen=True)
class Wanted:
    cartogram: bool
    density: bool
    stages: bool = False  # every step of the cartogram, which takes memory


@dataclass(frozen=True)
class Outcome:
    """What was computed for one column."""

    cartogram: Cartogram | None
    density: Density | None


def compute(
    source: Source, wanted: Wanted, options: Options, notices: Notices, progress: Progress
) -> dict[str, Outcome]:
    output_crs(source.plane, options.dst_crs)  # refuses a wrong one before the work
    raster = choose_grid(source, options, notices) if wanted.density else None
    outcomes = {}
    for column in source.counts:
        passes = shared_passes(source, column, options)
        cartogram = density = None
        progress.phase("flow passes", 0.15)
        first = list(islice(passes, DENSITY_PASSES if raster and needs_passes(options) else 0))
        passes = chain(first, passes)
        if wanted.cartogram:
            cartogram = make_cartogram(source, column, passes, options, notices, progress, wanted.stages)
        if raster:
            progress.phase("density", 0.7)
            density = make_density(source, column, raster, first, options, notices)
        outcomes[column] = Outcome(cartogram, density)
    return outcomes


def failures(outcomes: dict[str, Outcome], options: Options, notices: Notices) -> list[str]:
    """The promises that are missed. With --best-effort, a missed tolerance is only a warning."""
    missed = []
    for outcome in outcomes.values():
        if outcome.cartogram and outcome.cartogram.failure:
            if options.best_effort:
                notices.warn(outcome.cartogram.failure.replace(", or --best-effort", ""))
            else:
                missed.append(outcome.cartogram.failure)
        if outcome.density and outcome.density.failure:
            missed.append(outcome.density.failure)
    return missed
