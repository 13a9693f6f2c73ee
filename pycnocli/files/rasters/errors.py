"""What rasterio raises over a bad file."""

# It lets GDAL's own errors through, and their base class has no public name.
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
