"""From --weights and --exclude to the weight of each cell, for each column."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from pycnocli.borders.grid import Grid
from pycnocli.density.estimate import Weigh
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.weights.exclusion import Exclusion
from pycnocli.density.weights.fit import Fit, fit
from pycnocli.density.weights.kinds import Weights
from pycnocli.errors import InputError, LayerOptions, Notices, UsageError, counted
from pycnocli.files.sources import source_name
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer
from pycnocli.kernels import Floats
from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.source import Source
from pycnocli.plane.project import onto_plane
from pycnocli.text import quoted

if TYPE_CHECKING:
    from pycnocli.density.weights.features import PlacedFeatures

Layers = Mapping[str, Layer]  # by the option that each stands in for, where it is no file
# These files have no options of their own.
OTHER_LAYER = LayerOptions("ogr2ogr, into a file of its own", "ogr2ogr -a_srs", "a .cpg file or a UTF-8 copy")
NOTHING = 0.02  # of what one density everywhere misplaces: weights that remove less explain nothing


def exclusion_of(source: Source, path: str, layers: Layers, notices: Notices) -> Exclusion:
    layer = layers.get("exclude") or read_layer(path, notices=notices.naming(OTHER_LAYER))
    try:
        polygons = onto_plane(layer.shapes, layer.crs, source.plane)
    except InputError as error:
        raise InputError(
            f"--exclude {layer.source} cannot be projected from {layer.crs.name!r}; check its CRS"
        ) from error
    exclusion = Exclusion.of(polygons, source.borders)
    if shapely.is_empty(exclusion.lost).all():
        notices.warn(f"no polygon of --exclude {layer.source} overlaps the map, so nothing is excluded")
    return exclusion


class Weighting:
    """Reads the weights once, lays them on each grid once, and fits them to each column."""

    def __init__(self, source: Source, options: DensityOptions, layers: Layers, notices: Notices) -> None:
        self._source, self._options, self._notices = source, options, notices
        self._path = str(options.weights)
        self._features = self._placed(layers.get("weights"))
        self._laid: dict[tuple[Grid, bool], Weights] = {}
        self._amounts: dict[bool, Floats] = {}

    def fitted(self, column: str, counts: Floats, raster: RasterGrid) -> tuple[Weigh, dict[str, Any]]:
        """The weights for these counts, and the figures of their fit."""
        raster = raster.whole or raster
        sharp = self._features is not None and self._features.explain(counts)
        weights = self._on(raster, sharp)
        km2 = np.full(raster.grid.shape, raster.cell_km2 * (1 if raster.usable is None else raster.usable))
        if sharp not in self._amounts:
            self._amounts[sharp] = weights.amounts(raster.coverage, km2)
        amounts = self._amounts[sharp]
        found = fit(counts, amounts, weights.prior(amounts), raster.coverage.sums(km2))
        self._judge(column, found, weights, int(np.count_nonzero(~np.isnan(counts))))
        relative = dict(zip(weights.names, found.coefficients / (found.coefficients.max() or 1), strict=True))

        def weigh(grid: RasterGrid) -> Floats:
            laid = self._on(grid, sharp)  # a window may have other classes than the whole map
            per_km2 = laid.per_km2(np.array([relative.get(name, 0.0) for name in laid.names]))
            return per_km2 if grid.usable is None else per_km2 * grid.usable

        return weigh, _figures(found, weights)

    def _placed(self, layer: Layer | None) -> PlacedFeatures | None:
        from pycnocli.density.weights.features import PlacedFeatures  # brings in scipy
        from pycnocli.files.weights import holds_features, read_features

        if layer is None and not holds_features(self._path):
            return None
        features = read_features(layer or self._path, self._options, self._notices.naming(OTHER_LAYER))
        placed = PlacedFeatures.of(features, self._source.borders, self._source.plane)
        if not placed.strokes and not placed.rings:
            self._notices.warn_or_refuse(
                f"--weights {source_name(self._path)} has no feature with a weight on the map",
                "check its CRS, and that longitude and latitude are not swapped",
                "check its CRS",
            )
        return placed

    def _on(self, raster: RasterGrid, sharp: bool) -> Weights:
        if (raster.grid, sharp) not in self._laid:
            laid = self._features.on(raster, sharp) if self._features else self._from_raster(raster)
            self._laid[raster.grid, sharp] = laid
        return self._laid[raster.grid, sharp]

    def _from_raster(self, raster: RasterGrid) -> Weights:
        from pycnocli.files.rasters.read_weights import read_amounts, read_classes

        if self._options.weights_column is not None:
            raise UsageError(
                f"--weights {source_name(self._path)} is no vector layer or table, so it has no columns; "
                "leave out --weights-column"
            )
        if self._options.fits_classes:
            return read_classes(self._path, raster.grid, raster.crs, self._notices)
        return read_amounts(self._path, raster.grid, raster.crs, self._options.class_weights(), self._notices)

    def _judge(self, column: str, found: Fit, weights: Weights, units: int) -> None:
        kinds = int(np.count_nonzero(found.shares))
        if weights.are_classes and units < kinds:
            self._notices.warn(
                f"{counted(units, 'unit')} cannot tell the densities of {kinds} classes apart; the fit to "
                f"{quoted(column)} is the most even of many, so list them in --weights-classes if you can"
            )
        if found.explained is not None and found.explained < NOTHING and kinds:
            self._notices.warn(
                f"--weights explains nothing of {quoted(column)}: by it alone {found.misplaced:.0%} of the "
                f"count would be in the wrong unit, and by area {found.misplaced_by_area:.0%}; every sum "
                "holds, but check that these are the right weights"
            )


def _figures(found: Fit, weights: Weights) -> dict[str, Any]:
    return {
        "coefficients": dict(zip(weights.names, found.coefficients.tolist(), strict=True)),
        "shares": dict(zip(weights.names, found.shares.tolist(), strict=True)),
        "blur_metres": weights.blur,
        "misplaced": found.misplaced,
        "misplaced_by_area": found.misplaced_by_area,
        "explained": found.explained,
    }
