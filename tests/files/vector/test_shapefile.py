"""A Shapefile's declared code page means to us what it means to GDAL."""

import geopandas
import pyogrio
import pytest
import shapely

from pycnocli.errors import Notices
from pycnocli.files.vector.shapefile import RAW_BYTES, text_decoder
from tests.files.small_maps import frame, read, save

# Not UTF-8, but text in every code page, those of two bytes to a character included.
TEXT = b"\xe4\xc4\xe1\xe0".decode(RAW_BYTES)


@pytest.fixture
def shp(tmp_path):
    path = tmp_path / "map.shp"
    table = geopandas.GeoDataFrame({"name": [TEXT]}, geometry=[shapely.box(0, 0, 1, 1)], crs=4326)
    table.to_file(path, encoding=RAW_BYTES)
    path.with_suffix(".cpg").unlink()
    return path


def ours_and_gdals(shp):
    decode = text_decoder(shp, [TEXT], "map.shp", None, Notices())
    return decode(TEXT), pyogrio.read_dataframe(shp)["name"][0]


def test_every_language_byte_that_gdal_knows(shp):
    dbf, known = bytearray(shp.with_suffix(".dbf").read_bytes()), 0
    for language in range(256):
        dbf[29] = language
        shp.with_suffix(".dbf").write_bytes(dbf)
        # GDAL takes 0x57, "the writer's Windows", for Latin-1, where we look at the text.
        if language != 0x57 and pyogrio.read_info(shp)["encoding"] == "UTF-8":
            ours, gdals = ours_and_gdals(shp)
            assert ours == gdals, hex(language)
            known += 1
    assert known > 50


@pytest.mark.parametrize("spelling", ["1250", "ANSI 1251", "88592", "8859-2", "ISO 88592", "ISO-8859-5"])
def test_spellings_in_a_cpg(shp, spelling):
    shp.with_suffix(".cpg").write_text(spelling)
    ours, gdals = ours_and_gdals(shp)
    assert ours == gdals != TEXT


@pytest.mark.parametrize(
    ("declaration", "stored", "text"),
    [
        ("ISO 88592", "Łódź".encode("iso8859-2"), "Łódź"),
        ("28595", "Омск".encode("iso8859-5"), "Омск"),
        ("20866", "Омск".encode("koi8-r"), "Омск"),
        ("Windows 1257", "Rīga".encode("cp1257"), "Rīga"),
        ("LDID/4", "Genève".encode("mac-roman"), "Genève"),
        ("GB2312", "喆".encode("gbk"), "喆"),
        ("620", b"\x9c\xa2d\xa6", "Łódź"),
        ("895", b"Plze\xa4", "Plzeň"),
    ],
)
def test_spellings_of_a_cpg(tmp_path, declaration, stored, text):
    shp = save(tmp_path / "map.shp", frame(name=[stored.decode(RAW_BYTES)] * 3), encoding=RAW_BYTES)
    shp.with_suffix(".cpg").write_text(declaration)
    layer, warnings = read(shp)
    assert (layer.values("name")[0], warnings) == (text, "")
