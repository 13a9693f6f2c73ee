"""What the outputs promise, measured with GEOS and exactextract and none of our own code."""

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from exactextract import exact_extract


def ring_counts(shapes):
    return [sorted(len(part.interiors) for part in shapely.get_parts(shape)) for shape in shapes]


def neighbours(shapes):
    """The pairs of units that share a stretch of border."""
    one, other = shapely.STRtree(shapes).query(shapes)
    shared = (one < other) & shapely.relate_pattern(shapes[one], shapes[other], "****1****")
    return set(zip(one[shared].tolist(), other[shared].tolist(), strict=True))


def check_cartogram(shapes, counts, path, tolerance=1e-3):
    """For a map in an equal-area CRS. Returns the cartogram's shapes."""
    shapes, counts = np.array(shapes), np.array(counts, float)
    drawn = np.array(gpd.read_file(path).geometry.values)
    assert shapely.is_valid(drawn).all()
    assert shapely.coverage_is_valid(drawn)
    assert ring_counts(drawn) == ring_counts(shapes)
    assert neighbours(drawn) == neighbours(shapes)
    assert shapely.get_num_coordinates(drawn).sum() <= 3 * shapely.get_num_coordinates(shapes).sum() + 100_000
    before, after, positive = shapely.area(shapes), shapely.area(drawn), counts > 0
    shares = counts[positive] / counts[positive].sum()
    np.testing.assert_allclose(after[positive] / after[positive].sum(), shares, rtol=tolerance)
    np.testing.assert_allclose(after.sum(), before.sum(), rtol=1e-3)
    assert (after[counts == 0] <= 0.02 * before[counts == 0]).all()
    np.testing.assert_allclose(after[np.isnan(counts)], before[np.isnan(counts)], rtol=0.02)
    return drawn


def check_density(shapes, counts, path):
    """The total holds, and so does each unit with a whole cell that shares none with a smaller one."""
    counts = np.array(counts, float)
    known = ~np.isnan(counts)
    counts = counts[known]
    with rasterio.open(path) as raster:
        values = raster.read(1, masked=True).astype(float).filled(0)
        frame = gpd.GeoDataFrame(geometry=list(np.array(shapes)[known]), crs=raster.crs)
        operations = ["cell_id(default_value=0)", "coverage(default_value=0)"]
        table = exact_extract(raster, frame, operations, output="pandas")
        km2 = raster.res[0] * raster.res[1] / 1e6
    assert np.isfinite(values).all() and (values >= 0).all()
    cells, shares = table.iloc[:, 0], table.iloc[:, 1]
    masses = km2 * np.array([values.flat[cell] @ share for cell, share in zip(cells, shares, strict=True)])
    np.testing.assert_allclose(masses.sum(), counts.sum(), rtol=1e-6)
    roomy = np.array([share.max(initial=0) > 1 - 1e-6 for share in shares])
    crowded = np.concatenate([[], *cells[~roomy]])
    judged = roomy & [not np.isin(cell, crowded).any() for cell in cells]
    np.testing.assert_allclose(masses[judged], counts[judged], rtol=1e-6, atol=1e-12 * counts.min(initial=1))
    return values
