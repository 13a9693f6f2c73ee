"""Everything that a job computes, with no file written."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pycnocli.cartogram.insets.origins import with_origins
from pycnocli.errors import Notices
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import Cartogram, make_cartogram
from pycnocli.pipeline.density import Density, make_density
from pycnocli.pipeline.density.estimator import Estimator
from pycnocli.pipeline.density.weights import Layers
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Source
from pycnocli.plane.unproject import output_crs


@dataclass(frozen=True)
class Wanted:
    cartogram: bool
    density: bool
    stages: bool = False  # every step of the cartogram, which takes memory
    origins: bool = False  # of its vertices on the true map, which are traced through those steps


@dataclass(frozen=True)
class Outcome:
    """What was computed for one column."""

    cartogram: Cartogram | None
    density: Density | None


def compute(
    source: Source,
    wanted: Wanted,
    options: Options,
    notices: Notices,
    progress: Progress,
    layers: Layers | None = None,
) -> dict[str, Outcome]:
    output_crs(source.plane, options.cartogram.dst_crs)  # refuses a wrong one before the work
    estimator = Estimator(source, options, notices, layers or {}) if wanted.density else None
    outcomes = {}
    for column in source.counts:
        cartogram = density = None
        if wanted.cartogram:
            progress.phase("flow passes", 0.15)
            cartogram = make_cartogram(
                source,
                column,
                options.flow,
                options.cartogram,
                notices,
                progress,
                wanted.stages or wanted.origins,
            )
            if wanted.origins:  # at once, so that a series holds the steps of only one column at a time
                groups = [with_origins(each, wanted.stages) for each in cartogram.groups]
                cartogram = replace(cartogram, groups=groups)
        if estimator:
            progress.phase("density", 0.7)
            density = make_density(estimator, column, notices)
        outcomes[column] = Outcome(cartogram, density)
    return outcomes


def failures(outcomes: dict[str, Outcome]) -> list[str]:
    """The promises that are missed."""
    results = [result for outcome in outcomes.values() for result in (outcome.cartogram, outcome.density)]
    return [result.failure for result in results if result and result.failure]
