import geopandas
import pytest

import pycnocli
from tests.conftest import COUNTS, CRS, squares


@pytest.fixture(scope="session", autouse=True)
def loaded_kernels():
    """Forked workers then inherit the imports and the kernels, and need not each load them."""
    import rasterio  # noqa: F401

    frame = geopandas.GeoDataFrame({"pop": COUNTS}, geometry=squares(len(COUNTS)), crs=CRS)
    pycnocli.run(frame, "pop", grid=32, res=2000)
