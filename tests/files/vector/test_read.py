"""The formats that GDAL reads, and the zips and folders that they come in."""

import json
import socket
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

from pycnocli import limits
from pycnocli.errors import InputError, UsageError
from pycnocli.files.vector.read import input_paths, list_layers
from tests.files.small_maps import (
    BOXES,
    assert_is_the_usual_map,
    collection,
    frame,
    read,
    ring,
    save,
    save_json,
)


@pytest.fixture
def shp(tmp_path):
    return save(tmp_path / "map.shp")


def zip_up(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def parts(shp, stem):
    return {stem + part.suffix: part.read_bytes() for part in shp.parent.glob(f"{shp.stem}.*")}


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".fgb", ".gml", ".kml", ".sqlite", ".gdb"])
def test_formats_in_an_awkward_folder_which_stays_as_it_was(tmp_path, suffix):
    (tmp_path / "plain").mkdir()
    save(
        tmp_path / "plain" / f"units{suffix}",
        driver={".gdb": "OpenFileGDB", ".kml": "LIBKML"}.get(suffix),
        layer="units",
    )
    folder = (tmp_path / "plain").rename(tmp_path / "my maps! é;1?")
    before = sorted(folder.rglob("*"))
    layer, _ = read(folder / f"units{suffix}")
    if suffix == ".kml":
        assert layer.values("Name") == ["Zagreb", "Šibenik", "Split"]
    else:
        assert_is_the_usual_map(layer)
    assert sorted(folder.rglob("*")) == before


def test_gml_with_no_schema_leaves_none(tmp_path):
    path = save(tmp_path / "map.gml", XSISCHEMA="OFF")
    assert_is_the_usual_map(read(path)[0])
    assert list(tmp_path.iterdir()) == [path]


def test_geopackage_in_write_ahead_mode(tmp_path):
    path = save(tmp_path / "map.gpkg", layer="units")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode=WAL")
    assert_is_the_usual_map(read(path)[0])
    assert list(tmp_path.iterdir()) == [path]


def test_zip_from_a_mac_with_upper_case_extensions(shp, tmp_path):
    members = {f"data/é/MAP{name.upper()}": content for name, content in parts(shp, "").items()}
    members |= {"__MACOSX/data/é/._MAP.SHP": b"\0\5\x16\7", "data/metadata.json": b"{}"}
    layer, warnings = read(zip_up(tmp_path / "all!.zip", members))
    assert_is_the_usual_map(layer)
    assert not warnings


def test_zip_members_cannot_leave_their_folder(shp, tmp_path):
    archive = zip_up(tmp_path / "all.zip", parts(shp, f"../../..{tmp_path}/escaped"))
    assert_is_the_usual_map(read(archive)[0])
    assert not list(tmp_path.glob("escaped*"))


def test_several_maps_in_a_zip_are_layers(shp, tmp_path):
    members = parts(shp, "a/units") | parts(shp, "b/units") | {"other.geojson": json.dumps(collection())}
    archive = zip_up(tmp_path / "all.zip", members)
    assert list_layers(archive) == ["a/units.shp", "b/units.shp", "other"]
    with pytest.raises(InputError, match=r"3 layers.*--layer"):
        read(archive)
    assert_is_the_usual_map(read(archive, layer="other")[0])


def test_unusable_zips(shp, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="holds no Shapefile"):
        read(zip_up(tmp_path / "notes.zip", {"notes.txt": "hello"}))
    archive = zip_up(tmp_path / "all.zip", parts(shp, "map"))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(archive)
    archive.write_bytes(archive.read_bytes()[:-60])
    with pytest.raises(InputError, match="damaged or incomplete"):
        read(archive)


def test_shapefile_by_its_folder_or_another_part(shp):
    for path in shp.parent, shp.with_suffix(".dbf"):
        assert_is_the_usual_map(read(path)[0])
        assert set(input_paths(path)) >= set(shp.parent.iterdir())


@pytest.mark.parametrize(("part", "warning"), [(".prj", "assumed WGS 84"), (".shx", "rebuilt"), (".cpg", "")])
def test_shapefile_with_a_part_missing(shp, part, warning):
    shp.with_suffix(part).unlink()
    layer, warnings = read(shp)
    assert_is_the_usual_map(layer)
    assert warning in warnings and bool(warnings) == bool(warning)
    assert not shp.with_suffix(part).exists()


def test_prj_in_a_code_page_or_unreadable(shp):
    prj = shp.with_suffix(".prj")
    prj.write_bytes(prj.read_bytes().replace(b"GCS_WGS_1984", b"G\xe9od\xe9sique"))
    assert read(shp)[0].crs.is_geographic
    for nonsense in "", 'PROJCS["cut sh', "UTM, I think":
        prj.write_text(nonsense)
        assert "--src-crs" in read(shp)[1]
        assert_is_the_usual_map(read(shp, src_crs="EPSG:4326")[0])


def test_shapefile_with_no_dbf_or_the_wrong_one(shp, tmp_path):
    save(tmp_path / "other.shp", frame(BOXES[:2])).with_suffix(".dbf").replace(shp.with_suffix(".dbf"))
    with pytest.raises(InputError, match="3 shapes but 2 rows"):
        read(shp)
    shp.with_suffix(".dbf").unlink()
    assert "no .dbf" in read(shp)[1]


@pytest.mark.parametrize("name", ["map.shp", "map.dbf", "map.shx", "map.gpkg", "map.fgb", "map.gml"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_truncated_files(tmp_path, name, share):
    part = tmp_path / name
    path = save(part.with_suffix(".shp") if part.suffix in (".dbf", ".shx") else part)
    part.write_bytes(part.read_bytes()[: int(part.stat().st_size * share)])
    with pytest.raises(InputError, match="cut short") as caught:
        read(path)
    assert "pycnocli-" not in str(caught.value)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["São Paulo", "Šibenik", "José"]),
        ("cp1251", ["Московская область", "Новосибирская область", "Республика Татарстан"]),
        ("cp932", ["東京都千代田区", "さいたま市", "ひたちなか市"]),
    ],
)
def test_dbf_encodings(tmp_path, encoding, names):
    shp = save(tmp_path / "map.shp", frame(name=names), encoding=encoding)
    shp.with_suffix(".cpg").write_text(encoding.removeprefix("cp"))
    layer, warnings = read(shp, where=f"name <> '{names[0]}'")
    assert (layer.values("name"), warnings) == (names[1:], "")
    shp.with_suffix(".cpg").unlink()
    layer, warnings = read(shp)
    assert layer.values("name") == names and "--encoding" in warnings
    shp.with_suffix(".cpg").write_text("UTF-8")
    assert read(shp)[0].values("name") == names
    layer, warnings = read(shp, encoding=encoding)
    assert (layer.values("name"), warnings) == (names, "")
    with pytest.raises(UsageError, match="--encoding 'klingon'"):
        read(shp, encoding="klingon")


def test_dbf_columns_that_share_a_name(tmp_path):
    shp = save(tmp_path / "map.shp", frame(aaa=[1, 2, 3], bbb=["x", "y", "z"]))
    dbf = shp.with_suffix(".dbf")
    dbf.write_bytes(dbf.read_bytes().replace(b"bbb", b"aaa"))
    assert read(shp)[0].records[0]["properties"] == {"aaa": 1, "aaa_2": "x"}


def test_layers_of_a_geopackage(tmp_path):
    path = save(tmp_path / "map.gpkg", layer="counties")
    pyogrio.write_dataframe(pd.DataFrame({"style": ["x"]}), path, layer="layer_styles")
    assert_is_the_usual_map(read(path)[0])
    save(path, frame(BOXES[:1]), layer="states")
    with pytest.raises(InputError, match="counties, states; choose one with --layer"):
        read(path)
    with pytest.raises(InputError, match=r"no layer 'towns'.*counties, states"):
        read(path, layer="towns")
    layer, _ = read(path, layer="Counties", where="pop > 50 AND name <> 'Zagreb'")
    assert (layer.values("name"), layer.ids()) == (["Šibenik"], [2])
    with pytest.raises(InputError, match="not valid SQL"):
        read(path, layer="states", where="people >")


def test_typed_columns_with_nulls_keep_their_values(tmp_path):
    table = frame(
        big=pd.array([2**62 + 1, None, -3], dtype="Int64"),
        flag=pd.array([True, None, False], dtype="boolean"),
        single=np.array([0.1, np.nan, 2], dtype="float32"),
        seen=pd.to_datetime(["2020-01-02T03:04:05Z", None, "2021-01-01T00:00:00Z"]),
    )
    layer, _ = read(save(tmp_path / "map.gpkg", table))
    assert json.dumps([record["properties"] for record in layer.records[:2]]) == json.dumps(
        [
            {"big": 2**62 + 1, "flag": True, "single": 0.1, "seen": "2020-01-02T03:04:05Z"},
            {"big": None, "flag": None, "single": None, "seen": None},
        ]
    )


def save_wkb(path, wkb, geometry_type="Unknown"):
    pyogrio.raw.write(
        path, np.array([wkb], dtype=object), [], [], geometry_type=geometry_type, crs="EPSG:4326"
    )
    return path


@pytest.mark.filterwarnings("ignore")
def test_z_unclosed_rings_and_curves_through_gdal(tmp_path):
    layer, warnings = read(save(tmp_path / "z.shp", frame(shapely.force_3d(BOXES, 9))))
    assert not shapely.has_z(layer.shapes).any() and "Z or M" in warnings

    unclosed = struct.pack("<BIII8d", 1, 3, 1, 4, *np.ravel(ring()[:4]))
    layer, warnings = read(save_wkb(tmp_path / "open.gpkg", unclosed))
    assert layer.shapes[0].equals(BOXES[0]) and "not closed" in warnings

    unit_circle = struct.pack("<BII", 1, 10, 1) + struct.pack("<BII6d", 1, 8, 3, 0, 0, 2, 0, 0, 0)
    layer, warnings = read(save_wkb(tmp_path / "round.gpkg", unit_circle))
    assert layer.shapes[0].area == pytest.approx(np.pi, rel=2e-3) and "curved" in warnings


def test_esri_json(tmp_path):
    document = {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 4326},
        "fields": [{"name": "pop", "type": "esriFieldTypeInteger"}],
        "features": [{"attributes": {"pop": 5}, "geometry": {"rings": [ring()[::-1]]}}],
    }
    layer, _ = read(save_json(tmp_path / "query.json", document))
    assert layer.values("pop") == [5] and layer.shapes[0].equals(BOXES[0])


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.shp does not exist"):
        read(tmp_path / "nowhere.shp")


@pytest.mark.parametrize("name", ["view.vrt", "view.geojson", "view.gml", "view.csv"])
def test_a_file_that_refers_to_another_is_refused(shp, tmp_path, name):
    layer = f'<OGRVRTLayer name="map"><SrcDataSource>{shp}</SrcDataSource></OGRVRTLayer>'
    (tmp_path / name).write_text(f"<OGRVRTDataSource><!-- opengis.net/gml -->{layer}</OGRVRTDataSource>")
    with pytest.raises(InputError, match="refers to other files"):
        read(tmp_path / name)


def test_no_url_is_opened(tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/x"
        with pytest.raises(InputError, match="not a local file"):
            read(url)

        linked = collection(crs={"type": "link", "properties": {"href": url, "type": "proj4"}})
        with pytest.raises(InputError, match="--src-crs"):
            read(save_json(tmp_path / "linked.geojson", linked), where="pop > 0")

        gml = save(tmp_path / "map.gml", XSISCHEMA="OFF")
        request = f"{url}?SERVICE=WFS&amp;VERSION=1.0.0&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=ogr:map"
        location = (
            f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="{url} {request}"'
        )
        gml.write_bytes(gml.read_bytes().replace(b"xmlns:ogr=", location.encode() + b" xmlns:ogr=", 1))
        gml.with_suffix(".xsd").write_text(
            f'<xs:schema><xs:include schemaLocation="/vsicurl/{url}"/></xs:schema>'
        )
        assert_is_the_usual_map(read(gml)[0])

        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
