"""The figures of a job as plain values for JSON. See docs/reference/report.md."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pycnocli import __version__
from pycnocli.errors import Notices
from pycnocli.kernels import Floats
from pycnocli.options import Options
from pycnocli.pipeline.compute import Outcome
from pycnocli.pipeline.source import Source

Report = dict[str, Any]


def make_report(
    source: Source,
    outcomes: dict[str, Outcome],
    options: Options,
    notices: Notices,
    seconds: float,
    *,
    shapes: bool = True,
) -> Report:
    """With no outcomes, the report of a job that broke a promise before it had any figures.

    Comparing the `shapes` takes time, which a report that nobody reads can save.
    """
    columns = {name: _column(source, name, outcome, shapes) for name, outcome in outcomes.items()}

    def worst(key: str) -> Any:
        return max((each[key] for each in columns.values() if each[key] is not None), default=None)

    return {
        "version": __version__,
        "units": len(source.layer),
        "converged": bool(columns) and all(each["converged"] for each in columns.values()),
        **{key: worst(key) for key in ("iterations", "max_area_error", "max_mass_error", "roughness")},
        "crs": next((each["crs"] for each in columns.values()), source.plane.crs.to_wkt()),
        "options": {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in options.settings().items()
        },
        "seconds": round(seconds, 3),
        "warnings": list(notices.messages),
        "join": source.join,
        "columns": columns,
    }


def _column(source: Source, name: str, outcome: Outcome, shapes: bool) -> Report:
    cartogram, density = outcome.cartogram, outcome.density
    changes = cartogram.shape_changes() if cartogram and shapes else None
    by_unit = {
        "value": source.wholes.counts[name][source.whole_of],
        "area_km2": source.borders.areas * source.km2,
        "cartogram_area_km2": cartogram.km2 if cartogram else None,
        "area_error": cartogram.errors if cartogram else None,
        "shape_change": changes,
        "mass": density.masses[source.whole_of] if density else None,
        "mass_error": density.errors[source.whole_of] if density else None,
    }
    rows = zip(*(_by_feature(source, values) for values in by_unit.values()), strict=True)
    return {
        "total": float(np.nansum(source.counts[name])),
        "converged": (not cartogram or cartogram.converged) and not (density and density.failure),
        "iterations": len(cartogram.history) if cartogram else density and density.iterations,
        "density_iterations": density and density.iterations,
        "max_area_error": cartogram and _number(cartogram.max_area_error),
        "shape_change": None if changes is None else float(changes[source.counts[name] > 0].mean()),
        "max_mass_error": density and _number(density.max_mass_error),
        "roughness": density and _number(density.roughness),
        "weights": density and density.weights,
        "crs": (cartogram or source).plane.crs.to_wkt(),
        "passes": cartogram.history if cartogram else [],
        "units": [
            {"label": label, **dict(zip(by_unit, row, strict=True))}
            for label, row in zip(source.layer.labels(), rows, strict=True)
        ],
    }


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _by_feature(source: Source, values: Floats | None) -> Iterable[float | None]:
    if values is None:
        return [None] * len(source.layer)
    return map(_number, source.by_feature(values, np.nan).tolist())
