"""Everything that a job computes, with no file written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import starmap

from pycnocli.cartogram.insets.origins import with_origins
from pycnocli.errors import Notices
from pycnocli.kernels import ahead
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import Cartogram, make_cartogram
from pycnocli.pipeline.density import Density, make_density
from pycnocli.pipeline.density.estimator import Estimator
from pycnocli.pipeline.density.weights import Layers
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Source
from pycnocli.plane.unproject import output_crs

# With either, making the density beside the cartogram saves more time than importing scipy takes.
MANY_UNITS, MANY_COLUMNS = 100, 3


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
    outcomes = {}
    with _densities(source, wanted, options, notices, layers or {}) as densities:
        for column in source.counts:
            cartogram = density = None
            if wanted.cartogram:
                progress.phase("flow passes", 0.15)
                cartogram = _cartogram(source, column, wanted, options, notices, progress)
            if wanted.density:
                progress.phase("density", 0.7)
                density = next(densities)
            outcomes[column] = Outcome(cartogram, density)
    return outcomes


def _cartogram(
    source: Source, column: str, wanted: Wanted, options: Options, notices: Notices, progress: Progress
) -> Cartogram:
    keep_stages = wanted.stages or wanted.origins
    cartogram = make_cartogram(
        source, column, options.flow, options.cartogram, notices, progress, keep_stages
    )
    if not wanted.origins:
        return cartogram
    # At once, so that a series holds the steps of only one column at a time.
    return replace(cartogram, groups=[with_origins(each, wanted.stages) for each in cartogram.groups])


@contextmanager
def _densities(
    source: Source, wanted: Wanted, options: Options, notices: Notices, layers: Layers
) -> Iterator[Iterator[Density]]:
    """Each column's in turn, made beside the cartograms where that pays. Its warnings wait for its turn."""
    if not wanted.density:
        yield iter(())
        return
    own = replace(notices, listener=notices.warn, messages=[])
    estimator = Estimator(source, options, own, layers)
    is_long = source.borders.units >= MANY_UNITS or len(source.counts) >= MANY_COLUMNS
    # Tobler's solver needs the threads for itself, and GDAL reads weights with process-wide settings.
    is_plain = options.density.method == "flow" and not options.density.weights
    if not (wanted.cartogram and is_long and is_plain):
        yield (make_density(estimator, column, own) for column in source.counts)
        return

    def with_warnings(column: str) -> tuple[Density, list[str]]:
        return make_density(estimator, column, own), own.messages.copy()

    def told(density: Density, warnings: list[str]) -> Density:
        for warning in warnings:
            notices.warn(warning)
        return density

    import_module("scipy.sparse.csgraph")  # two threads that import scipy at once may each see half of it
    own.listener = None
    with ahead(with_warnings, list(source.counts)) as results:
        yield starmap(told, results)


def failures(outcomes: dict[str, Outcome]) -> list[str]:
    """The promises that are missed."""
    results = [result for outcome in outcomes.values() for result in (outcome.cartogram, outcome.density)]
    return [result.failure for result in results if result and result.failure]
