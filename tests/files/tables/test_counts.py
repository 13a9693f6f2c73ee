from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pycnocli.errors import InputError, Notices
from pycnocli.files.tables.counts import numeric_columns, read_counts
from tests.files.small_maps import layer_of

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def counts(cells, *, strict=True):
    return read_counts(layer_of(pop=cells), "pop", Notices(strict=strict))[1].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1, 2.5, " 3 ", "007", "+4", "1e3", ".5"], [1, 2.5, 3, 7, 4, 1000, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1 234", "1\u00a0234,5", "12\u202f345", "1’000"], [1234, 1234.5, 12345, 1000]),
        (["1,23,45,678", "１２"], [12345678, 12]),
        ([2**70, 1], [2.0**70, 1]),
    ],
)
def test_numbers_as_people_write_them(cells, expected):
    assert counts(cells) == expected


def test_blanks_are_missing():
    result = counts([5, None, "", " ", "NA", "n/a", "#N/A", "NULL", "..", float("nan")])
    assert result[0] == 5 and np.isnan(result[1:]).all()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "12,345"], [1234, 12345]),
        (["1,234", "567"], [1234, 567]),
        (["1.234", "12.345", "567"], [1234, 12345, 567]),
        (["1.234", "12.345", 567], [1234, 12345, 567]),
        (["1.234", "12.345"], [1.234, 12.345]),
    ],
)
def test_a_column_with_two_readings_is_a_guess(cells, expected):
    assert counts(cells, strict=False) == expected
    with pytest.raises(InputError, match="two ways"):
        counts(cells)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (-3, r"negative values: -3 in Split \(feature 2\)"),
        ("−3", "negative"),
        (float("inf"), "infinite.*Split"),
        ("-Inf", "infinite"),
        (10**400, "infinite"),
        ("2,5", "mixes decimal points and decimal commas"),
        *[
            (text, "not numbers.*Split")
            for text in ("many", "12%", "1,23,4", "12 34", "1_000", "10²", True, [1])
        ],
    ],
    ids=lambda value: str(value)[:10],
)
def test_unusable_values_name_the_feature(bad, message):
    with pytest.raises(InputError, match=message):
        read_counts(layer_of(name=["Pula", "Split"], pop=["1.5", bad]), "pop", Notices())


@pytest.mark.parametrize(
    ("cells", "message"),
    [([0, None], "total of 0"), ([None, "NA"], "no values"), ([1e308, 1e308], "too large")],
)
def test_unusable_totals(cells, message):
    with pytest.raises(InputError, match=message):
        counts(cells)


def test_finding_the_column():
    layer = layer_of(name=["a"], POP=[1], Area=[2], AREA=["3"], population=[4], flag=[True], blank=[None])
    assert numeric_columns(layer) == ["POP", "Area", "AREA", "population"]
    assert read_counts(layer, "pop", Notices(strict=True))[0] == "POP"
    assert read_counts(layer, "AREA", Notices(strict=True))[0] == "AREA"
    with pytest.raises(InputError, match=r"several columns.*'Area', 'AREA'"):
        read_counts(layer, "area", Notices())
    with pytest.raises(InputError, match=r"no column 'population_2020'.*POP, Area, AREA, population$"):
        read_counts(layer, "population_2020", Notices())


def test_a_name_that_a_shapefile_has_cut():
    layer = replace(layer_of(population=[4]), has_cut_names=True)
    assert read_counts(layer, "Population_2020", Notices())[0] == "population"
    with pytest.raises(InputError, match="several columns"):
        read_counts(layer.with_column("populati_1", [5]), "population_2020", Notices())


def test_a_repeated_name_cannot_be_the_column():
    layer = replace(layer_of(pop=[1], pop_2=[2]), repeats={"pop_2": "pop"})
    with pytest.raises(InputError, match="more than one column named 'pop'"):
        read_counts(layer, "pop", Notices())


@seeded
@given(
    st.lists(st.integers(1, 10**12), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", " .", "'.", "\u00a0,"]),
    st.sampled_from([1, 2, 4]),
)
def test_any_formatted_column_reads_back(integers, marks, places):
    numbers = [integer / 10**places for integer in integers]
    assert (
        counts([f"{number:,.{places}f}".translate(str.maketrans(",.", marks)) for number in numbers])
        == numbers
    )


@seeded
@given(
    st.lists(st.text("0123456789.,' -+eEinf∞٣", max_size=9) | st.text(max_size=4) | st.floats(), min_size=1)
)
def test_any_cells_give_counts_or_a_message(cells):
    try:
        result = counts(cells, strict=False)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < np.nansum(result) < np.inf and np.nanmin(result) >= 0
