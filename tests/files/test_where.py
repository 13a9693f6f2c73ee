import numpy as np
import pytest

from pycnocli.errors import InputError
from tests.files.small_maps import BOXES, frame, read, save

COLUMNS = {
    "name": ["Ash", "ash tree", "Élan"],
    "day": ["2020-01-05", "2020-02-01", "2021-03-04"],
    "code": ["01-02-03", "01-03-04", "02-01-01"],
    "dept": ["01", "2A", "75"],
    "pop": [100, 2500, 30],
    "note": ["x", None, "y"],
}
CONDITIONS = {
    "day <> '2020-01-05'": [1, 2],
    "day >= '2020/02/01'": [1, 2],
    "code LIKE '01-%'": [0, 1],
    "name = 'ASH'": [0],
    "name LIKE 'A%'": [0],
    "name ILIKE 'a%' OR name ILIKE 'é_an'": [0, 1, 2],
    "pop > 50 AND NOT (pop BETWEEN 2000 AND 3000)": [0],
    "pop LIKE '25%'": [1],
    "dept <> 75": [0, 1],
    "dept IN ('01', '75')": [0, 2],
    "substr(day, 1, 4) = '2020' AND \"NAME\" <> 'Ash'": [1],
    "CAST(code AS character(2)) = '02'": [2],
    "substr(code, 0, 2) = '02'": [2],
    "length(name) = 3": [0],
    "note IS NULL": [1],
}


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".fgb", ".gml", ".csv", ".parquet"])
def test_one_filter_gives_one_answer_on_every_format(tmp_path, suffix):
    path, table = tmp_path / f"map{suffix}", frame(**COLUMNS)
    if suffix == ".csv":
        table.to_csv(path, index=False)
    elif suffix == ".parquet":
        table.to_parquet(path)
    else:
        save(path, table)
    for condition, kept in CONDITIONS.items():
        layer, _ = read(path, where=condition)
        assert layer.positions.tolist() == kept, condition
        assert layer.values("day") == [COLUMNS["day"][k] for k in kept]
        assert all(shape.equals(BOXES[k]) for shape, k in zip(layer.shapes, kept, strict=True))
    for slip in ("\"nmae\" <> 'Ash'", "nmae <> 'Ash'", "pop >"):
        with pytest.raises(InputError, match=r"not valid SQL.*name, day"):
            read(path, where=slip)


def test_a_format_keeps_its_own_functions_and_ids(tmp_path):
    path = save(tmp_path / "map.gpkg")
    assert read(path, where="ST_MinX(geom) > 16.5")[0].values("name") == ["Split"]
    assert read(path, where="fid = 2")[0].values("name") == ["Šibenik"]


def test_words_that_are_compared_with_a_number_are_named(tmp_path):
    layer, warnings = read(save(tmp_path / "map.geojson", frame(age=["5", "70", "90+"])), where="age >= 65")
    assert layer.values("age") == ["70"] and "'90+'" in warnings


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg"])
def test_times_compare_as_times_however_they_are_spelt(tmp_path, suffix):
    times = np.array(["2020-01-05", "2020-01-05T10:30", "2020-01-06"], "datetime64[ms]")
    path = save(tmp_path / f"map{suffix}", frame(at=times, code=["2020-1-5", "2020-01-05", "2020-01-5"]))
    for condition, kept in {
        "at = '2020-01-05'": [0],
        "at > '2020/1/5'": [1, 2],
        "at BETWEEN '2020-01-05 10:30' AND '2020-01-06'": [1, 2],
        "'2020-01-05 11:00:00' > at": [0, 1],
        "code = '2020-01-05'": [1],
    }.items():
        assert read(path, where=condition)[0].positions.tolist() == kept, condition


def test_a_database_that_would_answer_otherwise_is_told_of(tmp_path):
    path = save(tmp_path / "map.gpkg", frame(name=["Ash", "ASH", "ash tree"], code=["01", "1", "2"]))
    for condition, told in {
        "name = 'Ash'": "keeps 1 feature (ASH (feature 2))",
        "name LIKE 'A%'": "drops 1 feature (ash tree (feature 3))",
        "code <> 1": "drops 1 feature (01 (feature 1))",
    }.items():
        assert told in read(path, where=condition)[1], condition
    for condition in ("name LIKE '%tree'", "name ILIKE 'a%'", "code = '1'", "rowid = 2"):
        assert not read(path, where=condition)[1], condition
    assert read(path, where="rowid = 2")[0].values("name") == ["ASH"]


def test_empty_text_is_null_with_a_warning(tmp_path):
    layer, warnings = read(save(tmp_path / "map.geojson", frame(note=["", None, "x"])), where="note IS NULL")
    assert layer.positions.tolist() == [0, 1] and "empty text in 'note' for null, in 1 feature" in warnings
