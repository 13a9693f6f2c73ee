"""What gives way on random maps whose units are too small for the grid."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from pycnocli.borders.arcs import weld
from pycnocli.borders.coverage import cover
from pycnocli.borders.grid import Grid
from pycnocli.density.methods import replenished

SIDE = 20


@pytest.mark.parametrize("seed", range(40))
def test_the_total_holds_and_so_does_each_unit_away_from_the_small_ones(seed):
    random = np.random.default_rng(seed)
    seeds = np.concatenate([random.uniform(1, SIDE - 1, (40, 2)), random.normal(SIDE / 2, 1, (12, 2))])
    tiles = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    units = shapely.intersection(tiles, shapely.box(0.2, 0.2, SIDE - 0.2, SIDE - 0.2))
    counts = np.exp(random.normal(0, 1 + seed % 6, len(units))) * (random.random(len(units)) > 0.1)
    coverage = cover(weld(units), Grid(0, 0, 1, 1, SIDE, SIDE))
    mass = replenished(coverage, counts, coverage.inside.astype(float), 0).mass.ravel()

    y, x = np.divmod(np.arange(SIDE**2), SIDE)
    shares = shapely.area(shapely.intersection(units[:, None], shapely.box(x, y, x + 1, y + 1)))
    small = shares.max(axis=1) < 1 - 1e-9
    promised = ~(shares[:, shares[small].any(axis=0)] > 0).any(axis=1)
    assert promised.any()
    assert (shares @ mass).sum() == pytest.approx(counts.sum(), rel=1e-7)
    assert_allclose((shares @ mass)[promised], counts[promised], rtol=1e-7, atol=1e-12)
    assert not mass[~shares[counts > 0].any(axis=0)].any()
