import numpy as np
import pandas as pd
import pytest

from pycnocli.errors import InputError
from pycnocli.files.vector.layer import Layer
from pycnocli.text import csv_cell, printable
from tests.files.small_maps import assert_is_the_usual_map, frame, layer_of


def test_labels_follow_their_features():
    layer = layer_of(name=["Zagreb", None, "Split", "Pula"])
    assert list(layer.take([3, 1, 2]).take([True, True, False]).labels()) == ["Pula (feature 4)", "feature 2"]
    assert len(layer.take([])) == 0


def test_name_column_tells_units_apart():
    assert layer_of(STATE_NAME=["Ohio"] * 3, CNTY_NAME=["Lucas", "Wood", "Erie"]).name_column() == "CNTY_NAME"
    coded = layer_of(code=["01", "02"], pop=[1, 2])
    assert (coded.name_column(), coded.labels()[1]) == (None, "02 (feature 2)")


def test_with_column_changes_nothing_that_is_there():
    layer = layer_of(a=[1, 2])
    assert layer.with_column("b", np.array([0.5, np.nan])).values("b") == [0.5, None]
    assert layer.column_names() == ["a"]
    with pytest.raises(InputError, match="already has a column 'a'"):
        layer.with_column("a", [3, 4])


def test_from_frame():
    assert_is_the_usual_map(Layer.from_frame(frame()))
    layer = Layer.from_frame(frame(n=pd.array([2**60 + 1, None, 3], dtype="Int64"), x=[0.5, np.nan, 1]))
    assert (layer.values("n"), layer.values("x")) == ([2**60 + 1, None, 3], [0.5, None, 1])
    with pytest.raises(InputError, match="no geometry column"):
        Layer.from_frame(pd.DataFrame({"a": [1]}))


def test_text_from_a_file_stays_text():
    assert printable("Å\x1b[2J\n\u202e東") == "Å\\x1b[2J\\n\\u202e東"
    assert layer_of(name=["a\x07"]).labels()[0] == "a\\x07 (feature 1)"
    cells = ["=1+1", " @x", "-2+3", "+a", "-2.5", "map.shp"]
    assert list(map(csv_cell, cells)) == ["'=1+1", "' @x", "'-2+3", "'+a", "-2.5", "map.shp"]
