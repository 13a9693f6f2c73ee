import shlex

import numpy as np
import pytest

from pycnocli.errors import InputError
from pycnocli.files.tables.attributes import Extra
from tests.files.tables.helpers import join, joined, workbook

# The count is 100 for each canton's number, and 1 more each year; women are 2 more than men.
LONG = "code,canton,year,sex,flag,pop,rate\n" + "".join(
    f"{code},C{code},{year},{sex},{'p' * (year == 2021 and code == 1)},{count},{-code * (year - 2000)}\n"
    for year in (2021, 2020)
    for code in (1, 2, 10)
    for men in [100 * code + year - 2020]
    for sex, count in (("F", men + 2), ("M", men), ("T", 2 * men + 2))
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "long.csv"


def test_the_advice_on_repeated_keys_can_be_followed(path):
    with pytest.raises(InputError, match=r"differ in 'year' \(2020, 2021\) and 'sex' \(F, M, T\);") as caught:
        join(path, LONG)
    assert "--pivot" in str(caught.value) and "--sum-rows" in str(caught.value)
    condition = shlex.split(str(caught.value).partition("--table-where")[2])[0].rstrip(",")
    assert join(path, LONG, table_where=condition)[0].values("pop") == [204, 404, 2004]


def test_a_condition_that_no_row_meets_shows_the_values(path):
    with pytest.raises(InputError, match="'year' has 2020, 2021"):
        join(path, LONG, table_where="year = 2019")


def test_rows_are_summed_unless_one_has_no_value(path):
    layer, warnings = join(path, LONG, table_where="year = '2020' AND sex <> 'T'", sum_rows=True)
    assert (layer.values("pop"), warnings) == ([202, 402, 2002], "")
    content = "code,pop\n1,5\n1,\n2,0.5\n2,2\n10,-9\n10,20"
    assert join(path, content, sum_rows=True, na_value=("-9",))[0].values("pop") == [None, 2.5, None]
    with pytest.raises(InputError, match="-9 in row 6"):
        join(path, content, sum_rows=True)


def test_stray_spaces_do_not_split_the_rows_of_a_key(path):
    content = "name,pop\nZürich ,1\nZu\u0308rich,2\n\u00a0Zürich,4\nGenève,8\nBern,9"
    assert join(path, content, "name", sum_rows=True)[0].values("pop") == [7, 8, 9]


def test_summing_a_total_with_its_parts_is_warned_of(path):
    content = LONG.replace(",T,", ",X,")
    assert "sex = 'X'" in join(path, content, table_where="year = 2020", sum_rows=True)[1]


def test_a_pivot_gives_a_column_for_each_value_in_order(path):
    result, _ = joined(path, LONG, pivot="year", table_where="sex = 'M'")
    assert result.columns == ["2020", "2021"]
    assert result.layer.values("2021") == [101, 201, 1001]
    content = "code,month,a,b\n1,May,1,2\n1,April,3,4\n2,April,5,6\n1,June,,7\n77,July,8,9"
    result, warnings = joined(path, content, columns=["a", "b"], pivot="month")
    assert result.columns == ["a_May", "a_April", "b_May", "b_April", "b_June"]
    assert result.layer.values("a_May") == [1, None, None] and "'June'" in warnings


def test_further_columns_follow_the_pivot_and_the_sums(path):
    extras = [Extra("--mean", "rate", "numbers"), Extra("--label-by", "canton", "names"), Extra("-x", "pop")]
    result, _ = joined(path, LONG, extras=extras, pivot="year", table_where="sex <> 'T'", sum_rows=True)
    assert result.attributes["canton"][None].texts == ["C1", "C2", "C10"]
    np.testing.assert_array_equal(result.attributes["rate"]["2021"].numbers, [-21, -42, -210])
    np.testing.assert_array_equal(result.attributes["pop"]["2020"].numbers, [202, 402, 2002])
    with pytest.raises(InputError, match="--mean 'rate' has several values for '1'"):
        joined(path, LONG, extras=extras[:1], sum_rows=True)


def test_a_merged_key_holds_for_its_rows_and_a_merged_count_only_once(path):
    rows = [["code", "sex", "pop"], [1, "F", 5], [None, "M", 6], [2, "T", 7], [10, "T", None]]
    layer, _ = join(path, workbook(merge=["A2:A3", "C4:C5"], data=rows), sum_rows=True)
    assert layer.values("pop") == [11, 7, None]
