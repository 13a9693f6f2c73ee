"""How many people a list of places saves from being misplaced, as a Markdown table and a picture.

    python benchmarks/places.py TRUTH PLACES [--picture docs/images/weights.png]

TRUTH holds GeoPackages of fine units with the columns `parent` and `value`. They are dissolved,
interpolated with the default options, and summed back over the fine units with exactextract. PLACES
holds, for some of them, a CSV file of the same name with `longitude`, `latitude` and `population`.
The baseline is the area weighting of PySAL's tobler, from the `bench` extra.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from methods import Result, on_plane
from tobler.area_weighted import area_interpolate

import pycnocli

PICTURED = "us_counties_in_states"
TITLES = ("no weights", "places", "places with their sizes")


def densities(coarse: gpd.GeoDataFrame, places: Path) -> list[Result]:
    options: list[dict] = [{}, {"weights": places}, {"weights": places, "weights_column": "population"}]
    results = (
        pycnocli.run(coarse, "value", cartogram=False, **each)
        for each in options[: None if places.exists() else 1]
    )
    return [Result(each.density.astype(float), each.transform, 0, 0, each.crs) for each in results]


def misplaced(estimate: np.ndarray, fine: gpd.GeoDataFrame) -> float:
    return float(np.abs(estimate - fine["value"].to_numpy()).sum() / 2 / fine["value"].sum())


def draw(fine: gpd.GeoDataFrame, results: list[Result], shares: list[float], path: Path) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.9), layout="constrained")
    style = {"cmap": "magma_r", "norm": LogNorm(1, 1000)}
    fine = fine.to_crs(results[0].crs)
    for panel, result, title, share in zip(axes.flat, results, TITLES, shares, strict=False):
        (rows, columns), place = result.density.shape, result.transform
        extent = (place.c, place.c + columns * place.a, place.f + rows * place.e, place.f)
        image = panel.imshow(result.density, extent=extent, interpolation_stage="data", **style)
        panel.set_title(f"From the states' totals, {title}\n{share:.0%} of people in the wrong county")
    fine.plot(fine["value"] / fine.area * 1e6, ax=axes[1, 1], linewidth=0, antialiased=False, **style)
    axes[1, 1].set(title="The counties' own counts", xlim=extent[:2], ylim=extent[2:])
    for panel in axes.flat:
        panel.set_axis_off()
    figure.colorbar(image, ax=axes, shrink=0.6, extend="both", label="people per km²")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("truth", type=Path)
    parser.add_argument("places", type=Path)
    parser.add_argument("--picture", type=Path, help=f"also draw {PICTURED}")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"| map | PySAL area weighting | {' | '.join(TITLES)} |\n|---|--:|--:|--:|--:|")
    gains: list[list[float]] = [[], [], []]
    for path in sorted(given.truth.glob("*.gpkg")):
        fine = on_plane(path)
        coarse = fine.dissolve("parent", aggfunc={"value": "sum"}).reset_index()
        baseline = misplaced(area_interpolate(coarse, fine, ["value"])["value"].to_numpy(), fine)
        results = densities(coarse, given.places / f"{path.stem}.csv")
        shares = [misplaced(each.sums(fine.geometry.to_crs(each.crs)), fine) for each in results]
        for column, share in zip(gains, shares, strict=False):
            column.append(1 - share / baseline)
        cells = [f"{share:.1%} ({1 - share / baseline:.1%})" for share in shares] + ["", ""]
        print(f"| {path.stem} | {baseline:.1%} | {' | '.join(cells[:3])} |", flush=True)
        if given.picture and path.stem == PICTURED:
            draw(fine, results, shares, given.picture)
    print(f"| **mean gain** | | {' | '.join(f'**{np.mean(column):.1%}**' for column in gains)} |")


if __name__ == "__main__":
    main()
