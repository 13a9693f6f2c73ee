"""Maps that need more than opening: other containers, other encodings, and layers to choose among."""

import sqlite3
from contextlib import closing

import pytest

from pycnocli.errors import InputError
from pycnocli.files.vector.read import list_layers
from tests.files.small_maps import (
    BOXES,
    COUNTS,
    NAMES,
    assert_is_the_usual_map,
    collection,
    feature,
    frame,
    read,
    save,
    save_json,
)


@pytest.mark.parametrize("options", [{}, {"write_covering_bbox": True}, {"geometry_encoding": "geoarrow"}])
def test_geoparquet(tmp_path, options):
    frame().to_parquet(tmp_path / "map.parquet", **options)
    layer, warnings = read(tmp_path / "map.parquet")
    assert_is_the_usual_map(layer)
    assert (layer.column_names(), warnings) == (["name", "pop"], "")


def test_geoparquet_keeps_its_crs_and_large_integers(tmp_path):
    table = frame(big=[2**60 + 1, 2, 3]).to_crs(3035).astype({"big": "Int64"})
    table.loc[1, "big"] = None
    table.to_parquet(tmp_path / "map.parquet")
    layer, _ = read(tmp_path / "map.parquet")
    assert (layer.crs.to_epsg(), layer.values("big")) == (3035, [2**60 + 1, None, 3])


@pytest.mark.parametrize(
    ("title", "separator", "encoding"),
    [("the_geom", ",", "utf-8"), ("Geo Shape", ";", "cp1250"), ("wkt_geom", "\t", "utf-16")],
)
def test_csv_with_wkt(tmp_path, title, separator, encoding):
    table = frame(centre=[box.centroid.wkt for box in BOXES], name=NAMES).to_wkt()
    table.rename(columns={"geometry": title}).to_csv(tmp_path / "map.csv", sep=separator, encoding=encoding)
    layer, _ = read(tmp_path / "map.csv")
    assert layer.values("name") == NAMES and layer.shapes[2].equals(BOXES[2])


def test_the_only_layer_with_polygons_is_taken(tmp_path):
    lines = collection([feature({"type": "LineString", "coordinates": [[15, 45], [16, 46]]})])
    path = save_json(tmp_path / "map.json", {"borders": lines, "data": {"units": collection()}})
    assert list_layers(path) == ["borders", "data/units"]
    assert_is_the_usual_map(read(path)[0])
    with pytest.raises(InputError, match="2 layers: a, b"):
        read(save_json(path, {"a": collection(), "b": collection()}))
    points = frame([box.centroid for box in BOXES])
    save(save(tmp_path / "map.gpkg", points, layer="towns"), layer="units")
    assert_is_the_usual_map(read(tmp_path / "map.gpkg")[0])
    (tmp_path / "all").mkdir()
    save(tmp_path / "all" / "towns.shp", points)
    save(tmp_path / "all" / "units.shp")
    assert_is_the_usual_map(read(tmp_path / "all")[0])


@pytest.mark.parametrize("suffix", [".gml", ".kml", ".gpkg", ".fgb", ".mif", ".tab"])
def test_encoding_applies_to_every_format(tmp_path, suffix):
    name, stand_in = "Łódź", "ZZZZ"
    path = save(
        tmp_path / f"map{suffix}", frame(town=[stand_in, "B", "C"]), driver={".kml": "LIBKML"}.get(suffix)
    )
    for part in tmp_path.iterdir():
        part.write_bytes(part.read_bytes().replace(stand_in.encode(), name.encode("iso8859-2")))
    layer, warnings = read(path, encoding="iso8859-2", where="town <> 'B'")
    assert layer.values("town") == [name, "C"] and "--encoding" not in warnings


def kml(schema, data):
    ring = "<LinearRing><coordinates>0,0 1,0 1,1 0,0</coordinates></LinearRing>"
    ring = f"<outerBoundaryIs>{ring}</outerBoundaryIs>"
    return (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Schema name="s" id="s">{schema}</Schema>'
        f"<Placemark><ExtendedData>{data}</ExtendedData><Polygon>{ring}</Polygon></Placemark></Document></kml>"
    )


def test_no_field_of_a_kml_is_lost_in_silence(tmp_path):
    path, field = tmp_path / "map.kml", '<SimpleField name="pop" type="int"/>'
    data = '<SchemaData schemaUrl="#s"><SimpleData name="pop">5000000000</SimpleData></SchemaData>'
    path.write_text(kml(field, data))
    assert read(path)[0].values("pop") == [5_000_000_000]
    path.write_text(kml(field, data.replace("#s", "#gone") + '<Data name="cases"><value>3</value></Data>'))
    layer, warnings = read(path)
    assert (layer.values("pop"), layer.values("cases")) == (["5000000000"], ["3"]) and "'cases'" in warnings
    path.write_text(kml(field, '<SimpleArrayData name="ages"/>'))
    assert "cannot be read, and are left out: 'ages'" in read(path)[1]


def test_what_is_whole_is_not_called_broken(tmp_path):
    (tmp_path / "a.tif").write_bytes(b"II*\0" + bytes(50))
    (tmp_path / "b.dxf").write_text("0\nSECTION\n")
    frame().drop(columns="geometry").assign(pop=COUNTS).to_parquet(tmp_path / "c.parquet")
    with closing(sqlite3.connect(save(tmp_path / "d.gpkg"))) as database, database:
        database.execute("UPDATE gpkg_contents SET data_type = 'tiles'")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError) as caught:
            read(path)
        assert "damaged" not in str(caught.value) and "cut short" not in str(caught.value)
