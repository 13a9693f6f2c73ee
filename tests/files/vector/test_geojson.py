"""GeoJSON and TopoJSON, which are parsed without GDAL."""

import gzip
import io
import json
import subprocess
import sys

import pytest
import shapely

from pycnocli import limits
from pycnocli.errors import InputError, Notices
from pycnocli.files.vector.read import list_layers, read_layer
from tests.files.small_maps import (
    assert_is_the_usual_map,
    collection,
    feature,
    polygon,
    read,
    ring,
    save_json,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.geojson"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_need_no_warning(path, encoding):
    layer, warnings = read(save_json(path, collection(), encoding))
    assert_is_the_usual_map(layer)
    assert not warnings


def test_code_page_is_guessed_with_a_warning_or_given(path):
    save_json(path, collection(), "cp1252")
    layer, warnings = read(path)
    assert_is_the_usual_map(layer)
    assert "'Šibenik'" in warnings and "--encoding" in warnings
    assert not read(path, encoding="cp1252")[1]


def test_a_stray_byte_does_not_garble_the_rest(path):
    text = json.dumps(feature(polygon(), a="Čačak", b="Caf?"), ensure_ascii=False)
    path.write_bytes(text.encode().replace(b"?", b"\xe9"))
    layer, warnings = read(path)
    assert layer.records[0]["properties"] == {"a": "Čačak", "b": "Café"} and "--encoding" in warnings


def test_encoding_meant_for_the_table_leaves_utf8_alone(path):
    assert_is_the_usual_map(read(save_json(path, collection()), encoding="cp1251")[0])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(monkeypatch, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(json.dumps(collection()).encode()))))
    layer, _ = read("-")
    assert_is_the_usual_map(layer)
    assert layer.source == "standard input"


@pytest.mark.parametrize("start", ["", "\x1e"])
def test_a_feature_on_each_line(path, start):
    path.write_text("".join(f"{start}{json.dumps(each)}\n" for each in collection()["features"]))
    assert_is_the_usual_map(read(path)[0])


def test_reading_and_writing_loads_neither_gdal_nor_pandas(path):
    script = f"""
import sys, pathlib
from pycnocli.errors import Notices
from pycnocli.files import atomic
from pycnocli.files.tables import join
from pycnocli.files.tables import counts
from pycnocli.files.vector import read
from pycnocli.files.vector import write
layer = read.read_layer({str(save_json(path, collection()))!r}, notices=Notices())
counts.read_counts(layer, "pop", Notices())
write.write_layer(layer, pathlib.Path({str(path)!r}), "-", Notices())
print([name for name in ("pandas", "pyogrio", "openpyxl") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_parts_and_holes(path):
    multi = {"type": "MultiPolygon", "coordinates": [[ring(0, 0, 4), ring(1, 1)], [], [ring(5, 5, 2)]]}
    geometries = [None, multi, polygon(ring(9, 9, 3), ring(10, 10)), {"type": "Polygon", "coordinates": []}]
    layer, warnings = read(save_json(path, collection([feature(each) for each in geometries])))
    assert [shape and (shape.geom_type, shape.area) for shape in layer.shapes] == [
        None,
        ("MultiPolygon", 19),
        ("Polygon", 8),
        None,
    ]
    assert not warnings


def test_z_and_m_are_dropped(path):
    positions = [[15, 45, 7], [16, 45], [16, 46, 7, 1], [15, 46, None], [15, 45, 8]]
    layer, warnings = read(save_json(path, feature(polygon(positions))))
    assert layer.shapes[0].equals_exact(shapely.Polygon(ring()), 0) and not layer.shapes[0].has_z
    assert "Z or M" in warnings and "closed" not in warnings


def test_unclosed_rings_are_closed_unless_strict(path):
    rings = [ring()[:-1], ring(16), ring(17)[:2]]
    save_json(path, collection([feature(polygon(each), name=f"unit {i}") for i, each in enumerate(rings)]))
    layer, warnings = read(path)
    assert shapely.area(layer.shapes).tolist() == [1, 1, 0]
    assert "not closed, in unit 0 (feature 1), unit 2 (feature 3)" in warnings
    with pytest.raises(InputError, match="--strict"):
        read_layer(path, notices=Notices(strict=True))


def test_polygons_are_pulled_out_of_collections(path):
    point = {"type": "Point", "coordinates": [15, 45]}
    inner = {"type": "GeometryCollection", "geometries": [polygon(ring(17)), point]}
    outer = {"type": "GeometryCollection", "geometries": [polygon(), inner]}
    save_json(path, collection([feature(outer), feature(point)]))
    layer, warnings = read(path)
    assert (layer.shapes[0].geom_type, layer.shapes[0].area, layer.shapes[1]) == ("MultiPolygon", 2, None)
    assert "points or lines in 2 features" in warnings
    assert [shape.geom_type for shape in read(path, polygons=False)[0].shapes] == [
        "GeometryCollection",
        "Point",
    ]


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"type": "Point", "coordinates": [1, 2]}, r"no polygons \(only Point"),
        (None, "no polygons"),
        (polygon([[0, 0], [1, float("nan")], [1, 1], [0, 0]]), "not finite.*Hvar"),
        (polygon([[0, 0], [1, float("inf")], [1, 1], [0, 0]]), "not finite.*Hvar"),
        (polygon([[0, 0], [1, 1e308], [1, 1], [0, 0]]), "absurdly large.*Hvar"),
        (polygon([[0, 0], [1, None], [1, 1], [0, 0]]), "Hvar"),
        (polygon([[0, 0], [1], [1, 1], [0, 0]]), "Hvar.*not valid GeoJSON"),
        (polygon([[0, 0], "12", [1, 1], [0, 0]]), "Hvar.*not valid GeoJSON"),
        ({"type": "Polygon", "coordinates": ring()}, "Hvar.*not valid GeoJSON"),
        ({"type": "Polygon", "coordinates": [[ring()]]}, "Hvar.*not valid GeoJSON"),
        ({"type": "Circle", "coordinates": [1, 2]}, "Hvar.*not valid GeoJSON"),
        ("POLYGON EMPTY", "Hvar.*not valid GeoJSON"),
    ],
)
def test_unusable_geometry(path, geometry, message):
    with pytest.raises(InputError, match=message):
        read(save_json(path, collection([feature(geometry, name="Hvar")])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (json.dumps(collection())[:-40], "cut short"),
        (json.dumps(collection())[:-1], "cut short"),
        ('{"type": "FeatureCollection",\n "features": [,]}', "line 2, column 15"),
        ('{"rows": []}', "not GeoJSON"),
        (json.dumps(collection([])), "no features"),
        (json.dumps(collection([7])), "feature 1 is not"),
        ("[" * 100_000, "nested deeper"),
        ("<html>Not found</html>", "not a map"),
    ],
    ids=lambda value: value[:12],
)
def test_unusable_files(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read(path)


def test_brackets_in_text_are_not_nesting(path):
    note = '\\"' + "[" * 500
    assert read(save_json(path, feature(polygon(), note=note)))[0].values("note") == [note]


@pytest.mark.parametrize("limit", ["MAX_UNITS", "MAX_VERTICES"])
def test_size_limits(path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit of 2"):
        read(save_json(path, collection()))


def test_repeated_keys_are_both_kept(path):
    path.write_text(json.dumps(feature(polygon(), a=1, b=2, pop=3)).replace('"b"', '"a"'))
    layer, warnings = read(path)
    assert layer.records[0]["properties"] == {"a": 1, "a_2": 2, "pop": 3}
    assert "'a_2'" in warnings


def test_where_keeps_properties_and_feature_numbers(path):
    document = collection()
    document["features"][1] |= {"id": "HR-15"}
    document["features"][2]["properties"] |= {"big": 2**70}
    save_json(path, document)
    layer, _ = read(path, where="pop < 50 OR id = 'HR-15'")
    assert list(layer.labels()) == ["Šibenik (feature 2)", "Split (feature 3)"]
    assert layer.values("big") == [None, 2**70]
    with pytest.raises(InputError, match=r"no feature .* meets --where"):
        read(path, where="pop < 0")
    with pytest.raises(InputError, match=r"not valid SQL.*name, pop"):
        read(path, where="people > 0")


def test_topojson(tmp_path):
    shared, west, east = (
        [[1, 0], [0, 1]],
        [[1, 1], [-1, 0], [0, -1], [1, 0]],
        [[1, 0], [1, 0], [0, 1], [-1, 0]],
    )
    units = [
        {"type": "Polygon", "arcs": [[0, 1]], "id": "01", "properties": {"tags": [1]}},
        {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "02"},
        {"type": None},
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [2, 3], "translate": [10, 40]},
        "arcs": [shared, west, east],
        "objects": {
            "units": {"type": "GeometryCollection", "geometries": units},
            "land": {"type": "Polygon", "arcs": [[9]]},
        },
    }
    path = save_json(tmp_path / "map.json", topology)
    assert list_layers(path) == ["units", "land"]
    with pytest.raises(InputError, match="2 layers: units, land; choose one with --layer"):
        read(path)
    layer, warnings = read(path, layer="units")
    assert shapely.equals(layer.shapes[:2], [shapely.box(10, 40, 12, 43), shapely.box(12, 40, 14, 43)]).all()
    assert (layer.ids(), layer.values("tags"), warnings) == (["01", "02", None], [[1], None, None], "")
    with pytest.raises(InputError, match="not valid TopoJSON"):
        read(path, layer="land")
    topology["transform"]["scale"] = [1e308, 1e308]
    topology["arcs"][0][0] = [5, 5]
    with pytest.raises(InputError, match="not valid TopoJSON"):
        read(save_json(path, topology), layer="units")
