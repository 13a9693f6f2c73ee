import numpy as np
import pyproj
import pytest
import shapely

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.crs import parse_crs, resolve_crs
from tests.files.small_maps import collection, feature, frame, polygon, read, ring, save, save_json

METRES = (500_000, 5_000_000, 510_000, 5_010_000)


def settle(box, declared, **options):
    notices = Notices()
    crs = resolve_crs(
        np.array([shapely.box(*box), None]), declared, source="a.shp", notices=notices, **options
    )
    return crs, "\n".join(notices.messages)


@pytest.mark.parametrize(
    ("code", "lonlat"),
    [
        (4326, (170, -20, 350, 20)),  # longitudes to 360
        (4326, (-180, -90, 180, 90)),
        (3857, (-170, -60, 170, 80)),
        (2263, (-74.2, 40.5, -73.7, 40.9)),  # US feet
        (25833, (4, 58, 6, 62)),  # western Norway, two zones away
        (32719, (-76, -56, -66, -17)),  # all of Chile in one zone
        (3832, (175, -20, 179, -15)),  # an area of use that spans the antimeridian
        (3031, (-60, -75, 100, -70)),
    ],
)
def test_ordinary_use_passes_in_silence(code, lonlat):
    to_crs = pyproj.Transformer.from_crs(4326, code, always_xy=True)
    crs, warnings = settle(lonlat if code == 4326 else to_crs.transform_bounds(*lonlat), f"EPSG:{code}")
    assert (crs.to_epsg(), warnings) == (code, "")


def test_no_crs():
    crs, warnings = settle((15, 45, 16, 46), None)
    assert crs.to_epsg() == 4326 and "assumed WGS 84" in warnings
    with pytest.raises(InputError, match=r"names no CRS.*--src-crs"):
        settle(METRES, None)
    assert settle(METRES, None, src_crs="EPSG:32633") == (pyproj.CRS(32633), "")


@pytest.mark.parametrize(
    ("box", "declared", "message"),
    [
        (METRES, "EPSG:4326", "not longitude and latitude"),
        ((35, 135, 36, 140), "EPSG:4326", "latitude before longitude"),
        ((300_000, 6_200_000, 400_000, 6_400_000), "EPSG:21781", "outside that CRS's area of use"),
        ((3e7, 3e7, 4e7, 4e7), "EPSG:3035", "nowhere on Earth"),
        (METRES, "EPSG:999999", "not known"),
        (METRES, "+proj=utm +zone=33 +nadgrids=/some/file.gsb", "another file"),
    ],
)
def test_plainly_wrong_crs(box, declared, message):
    with pytest.raises(InputError, match=f"{message}.*--src-crs"):
        settle(box, declared)


def test_doubtful_crs_is_a_warning():
    assert "look like longitude and latitude" in settle((15.1, 45.2, 16.3, 46.4), "EPSG:32633")[1]
    hawaii = pyproj.Transformer.from_crs(4326, 5070, always_xy=True).transform_bounds(-160, 19, -155, 22)
    assert "outside" in settle(hawaii, "EPSG:5070")[1]
    assert "check --src-crs" in settle((3e5, 62e5, 4e5, 64e5), None, src_crs="EPSG:21781")[1]


def test_src_crs_overrides_and_is_checked():
    assert settle(METRES, "nonsense", src_crs="EPSG:32633")[0].to_epsg() == 32633
    for unusable in "nonsense", "EPSG:4978", "EPSG:5703":
        with pytest.raises(UsageError, match="--src-crs"):
            settle(METRES, None, src_crs=unusable)


def test_heights_are_left_out_of_the_crs():
    assert settle((1e5, 4e5, 2e5, 5e5), "EPSG:7415")[0].to_epsg() == 28992
    assert settle((15, 45, 16, 46), "EPSG:4979")[0].to_epsg() == 4326


@pytest.mark.parametrize(
    "member",
    [
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}},
        {"type": "EPSG", "properties": {"code": 32633}},
        {"type": "link", "properties": {"href": "https://example.invalid/ref/epsg/32633/proj4/"}},
    ],
)
def test_legacy_crs_member(tmp_path, member):
    document = collection([feature(polygon(ring(500_000, 5_000_000, 100)))], crs=member)
    assert read(save_json(tmp_path / "map.geojson", document))[0].crs.to_epsg() == 32633


def test_metres_in_geojson_or_a_geopackage_with_no_crs(tmp_path):
    geojson = save_json(tmp_path / "map.geojson", feature(polygon(ring(500_000, 5_000_000, 100))))
    for path in geojson, save(tmp_path / "map.gpkg", frame([shapely.box(*METRES)], crs=None)):
        with pytest.raises(InputError, match=r"names no CRS.*--src-crs"):
            read(path)


def test_a_crs_that_is_not_even_text_is_wrong_usage():
    with pytest.raises(UsageError, match="--src-crs"):
        parse_crs('PROJCRS["\ud800"]')
