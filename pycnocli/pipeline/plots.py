"""The pictures of one column's outcome. Importing this module imports matplotlib."""

from __future__ import annotations

from pathlib import Path

from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.density import Density
from pycnocli.pipeline.source import Source
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.maps import Subject, draw_maps
from pycnocli.plots.steps import Solution, draw_steps


def plot(
    source: Source, column: str, cartogram: Cartogram, density: Density, options: DensityOptions, path: str
) -> bytes:
    """What --plot writes to `path`."""
    subject = Subject(
        column=column,
        counts=source.counts[column],
        names=_names(source),
        plane=source.plane,
        borders=source.borders,
        cartogram=cartogram.drawn,
        insets=[(solved.group.name, solved.frame) for solved in cartogram.groups[1:] if solved.frame],
        surface=DensityImage(density.per_km2, density.grid, density.crs, source.plane),
        method=options.method,
        weighted=options.weights is not None,
        mean_outside=options.outside == "mean",
    )
    return draw_maps(subject, _form(path))


def plot_steps(source: Source, column: str, cartogram: Cartogram, cells: int, path: str) -> bytes:
    """What --plot-steps writes to `path`."""
    solution = Solution(
        column=column,
        stages=cartogram.stages,
        cartogram=cartogram.drawn,
        max_area_error=cartogram.max_area_error,
        cells=cells,
        metres=cartogram.plane.metres,
        group=cartogram.groups[0].group.name if len(cartogram.groups) > 1 else None,
    )
    return draw_steps(solution, _form(path))


def _names(source: Source) -> list[object] | None:
    if (column := source.layer.name_column()) is None:
        return None
    names = source.layer.values(column)
    return [names[feature] for feature in source.features.tolist()]


def _form(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
