import csv
import io
import shlex
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.tables.counts import read_counts
from pycnocli.files.tables.keys import match_keys
from tests.files.small_maps import layer_of
from tests.files.tables.helpers import MAP, join, joined, workbook

seeded = settings(derandomize=True, max_examples=120, deadline=None, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "counts.csv"


@pytest.mark.parametrize(
    "content",
    [
        "code,pop\n10,30\n01,1500\n02,2.5",
        "code\tpop\r\n1\t1500\r\n2\t2.5\r\n10\t30\r\n",
        "code|pop\r1.0|1500\r2.0|2.5\r10.0|30\r",
        "\ufeffCODE; Pop ;\n1;1.500;\n2;2,5;\n10;30;\n",
        'sep=;\ncode;pop\n="01";1 500\n="02";2,5\n="10";30\n',
        'code, note, pop\n 01 , "a,\nb", "1,500"\n02,,2.5\n10,,30\n',
        "Table 1: pop, by code, 2020\n\ncode,pop\n\n1,1500\n,\n2,2.5\ncode,pop\n10,30\n\nSource: a, b, c\n",
        "code\tpop\n1\t1500\n2\t2.5\n10\t30\n".encode("utf-16"),
        "code,pop,note\n1,1500,é\n2,2.5,\n10,30,\n".encode("cp1252"),
        workbook(
            Notes=[["About"]],
            Data=[
                ["Title"],
                [],
                [None, "code", "pop"],
                [None, 1, "1500"],
                [None, 2.0, 2.5],
                [None, "10", 30],
            ],
        ),
    ],
    ids=range(10),
)
def test_tables_as_spreadsheets_save_them(path, content):
    layer, warnings = join(path, content)
    assert (read_counts(layer, "pop", Notices())[1].tolist(), warnings) == ([1500, 2.5, 30], "")
    assert layer.values("code") == MAP.values("code")


def test_names_as_keys(path):
    layer, warnings = join(path, "Kanton,pop\nZU\u0308RICH,1\n genève ,2\nBern,3", "name=kanton")
    assert (layer.values("pop"), warnings) == ([1, 2, 3], "")
    content = "name,pop\nZürich,1\nGenève,2\nBern,3"
    layer, warnings = join(path, content.encode("cp1252"), "name")
    assert layer.values("pop") == [1, 2, 3] and "--encoding" in warnings
    assert join(path, content.encode("mac-roman"), "name", encoding="mac-roman")[0].values("pop") == [1, 2, 3]


def test_feature_ids_as_keys(path):
    layer = replace(MAP, records=[{"id": key, "properties": None} for key in ("01", "02", 10)])
    assert join(path, "id,pop\n1,5\n2,6\n10,7", "id", layer=layer)[0].values("pop") == [5, 6, 7]


def test_keys_are_never_merged():
    assert match_keys(["1", "01", "a"], ["01", "1", "A"]) == {"1": "1", "01": "01", "a": "A"}
    assert match_keys(["1", "01"], ["001"]) == {}
    assert match_keys(["1", "01"], ["1.0", " 01"]) == {"1": "1.0", "01": " 01"}
    assert match_keys(["ab"], ["AB", "Ab"]) == {}
    assert match_keys(["1.1", "1"], ["1.10", "1.000"]) == {}


def test_unmatched_keys_are_listed_on_both_sides(path):
    layer, warnings = join(path, "code,pop\n1,5\n2,NA\n77,9\n,14\nNote,see below\nNote,\n")
    assert layer.values("pop") == [5, None, None]
    assert "no row for 1 feature: '10' of Bern (feature 3)" in warnings
    assert "no feature for 2 rows" in warnings and "'' (row 5) with 14, '77' (row 4) with 9" in warnings


def test_the_count_that_is_left_out_is_told_from_the_largest_down(path):
    small = "".join(f"place {k},1\n" for k in range(20))
    content = f"name,pop\nZürich,300\nBern,100\n{small}Geneva,580\n"
    result, warnings = joined(path, content, "name", strict=True)
    assert "leaves out 600 of 'pop' (60% of the column): 'Geneva' (row 24) with 580, 'place 0'" in warnings
    assert "'Geneva' may be 'Genève'" in warnings
    assert result.figures == {
        "map": {"matched": 2, "unmatched": 1},
        "table": {"matched": 2, "unmatched": 21},
        "left_out": {"pop": 600},
    }
    with pytest.raises(InputError, match="leaves out 600"):
        joined(path, content, "name", unmatched="error")
    joined(path, "name,pop\nBern,1\nAtlantis,\n", "name", unmatched="error")


def test_lost_regions_are_not_hidden_behind_their_countries(path):
    codes = [f"{country}{k}1" for country in ("AA", "BB", "CC", "DD") for k in (1, 2, 3)]
    rows = [*((code, 10) for code in codes), *((code[:3], 10) for code in codes), ("AA", 30), ("AA19", 7)]
    content = "code,pop\n" + "".join(f"{code},{count}\n" for code, count in rows)
    assert "the others have 7: 'AA19'" in join(path, content, layer=layer_of(code=codes))[1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Québec", "QUEBEC"),
        ("Łódź", "Lodz"),
        ("Côte-d’Or", "Cote d'Or"),
        ("Düsseldorf", "Duesseldorf"),
        ("St. Louis", ".St Louis"),
        ("Trinidad & Tobago", "Trinidad and Tobago"),
        ("01001", "0500000US01001"),
    ],
)
def test_keys_match_across_accents_and_punctuation(ours, theirs):
    assert match_keys([ours, "x"], [theirs, "y"]) == {ours: theirs}


def test_loose_matches_must_be_unique_and_keep_numbers_apart():
    assert match_keys(["Pará", "Parà"], ["Para"]) == {}
    assert match_keys(["1-11", "-99", "はは"], ["11-1", "99", "ばば"]) == {}


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        (["CH01", "CH02", "CH10"], r"(\d+)"),
        (["017", "023", "105"], r"^(\d{2})"),
        (["01:A", "02:B", "10:C"], None),
    ],
)
def test_a_key_pattern_is_advised_and_works(path, keys, pattern):
    content = "code,pop\n" + "".join(f"{key},{k}\n" for k, key in enumerate(keys, 5))
    with pytest.raises(InputError, match=r"--key-pattern .* would match 3 keys") as caught:
        join(path, content)
    advised = shlex.split(str(caught.value).partition("--key-pattern")[2])[0]
    assert join(path, content, key_pattern=advised)[0].values("pop") == [5, 6, 7]
    assert pattern in (None, advised)


@pytest.mark.parametrize("cell", ["-666666666", "Suppressed", "<5", "-9.0"])
def test_a_code_for_no_value_is_named_with_its_row(path, cell):
    content = f"code,pop\n1,5\n\n2,{cell}\n10,7\n77,-1\n"
    with pytest.raises(InputError, match=rf"counts.csv .*{cell}'? in row 4;.*--na-value '?{cell}"):
        join(path, content)
    assert join(path, content, na_value=("-9", "-666666666", "suppressed", "<5"))[0].values("pop") == [
        5,
        None,
        7,
    ]


def test_marks_after_numbers_are_a_guess_but_multiples_are_refused(path):
    layer, warnings = join(path, "code,pop\n1,5 p\n2,6*\n10,1 700 (r)")
    assert layer.values("pop") == [5, 6, 1700] and "'5 p' in row 2" in warnings
    with pytest.raises(InputError, match="not numbers"):
        join(path, "code,pop\n1,5 k\n2,6 m")


def test_a_column_of_the_map_is_not_overwritten(path):
    old = MAP.with_column("pop", [1, 2, 3]).with_column("area", [4, 5, 6])
    layer, warnings = join(path, "code,pop\n1,7\n2,8\n10,9", layer=old, columns=["pop", "area"])
    name, counts = read_counts(layer, "pop", Notices())
    assert (name, counts.tolist(), layer.values("pop")) == ("pop_table", [7, 8, 9], [1, 2, 3])
    assert "pop_table" in warnings
    layer, _ = join(path, "code,POP\n1,7\n2,8\n10,9", layer=old)
    assert read_counts(layer, "pop", Notices())[1].tolist() == [7, 8, 9]


def test_several_fitting_sheets_are_not_chosen_among_silently(path):
    layer, warnings = join(path, workbook(old=[["code", "pop"], [1, 5]], new=[["code", "pop"], [1, 6]]))
    assert layer.values("pop")[0] == 5 and "several sheets (old, new)" in warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("code,pop\n1,5\n1,6", "duplicate keys: '1' in row 2 and row 3"),
        ("code,pop\nZH,5", r"no key .*'ZH'.*'01'.*--join"),
        ("code;people\n1;5", "no column 'pop', only code, people"),
        ("key,pop\n1,5", "no column 'code'.*--join code=TABLE_KEY"),
        ("code,pop,pop\n1,5,6", "2 columns named 'pop'"),
        ("code,pop\n1,1,234\n2,5", "row 2 has more cells"),
        ('code,pop\n1,5\n2,"6\n10,7', "row 3 opens a quote"),
        ("code,pop\n1,5\n2,lots", "'lots' in row 3"),
        (workbook(a=[["code", "pop"], [1, "=2+3"]]), "formulas"),
        (workbook(a=[["code", "pop"]])[:-100], "damaged"),
        (b"\xd0\xcf\x11\xe0 old", "save it as"),
    ],
    ids=range(12),
)
def test_unusable_tables(path, content, message):
    with pytest.raises(InputError, match=message):
        join(path, content)


def test_unusable_map_keys(path):
    with pytest.raises(InputError, match=r"map.geojson has duplicate keys.*--unit-by code"):
        join(path, "code,pop\n1,5", layer=layer_of(code=[1, 1.0]))
    with pytest.raises(InputError, match=r"no column 'fips'.*code, name"):
        join(path, "fips,pop\n1,5", "fips")
    with pytest.raises(UsageError, match="--join"):
        join(path, "code,pop\n1,5", "code=")


@seeded
@given(
    st.dictionaries(
        st.text("abß東é,;\t|\"' \n", max_size=5).map("k{}k".format), st.integers(0, 10**9), min_size=1
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([[], [["Census, 2020; final"], []]]),
)
def test_any_written_table_reads_back(path, counts, separator, encoding, quoting, title):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(
        [*title, ["code", "pop"], *counts.items()]
    )
    layer, warnings = join(path, text.getvalue().encode(encoding), layer=layer_of(code=sorted(counts)))
    assert (layer.values("pop"), warnings) == ([counts[key] for key in sorted(counts)], "")


@seeded
@given(
    st.lists(
        st.sampled_from([b"code", b"pop", b"sep=", b"01", *(bytes([c]) for c in b'2,;"\n\r.\0\xe9')])
        | st.binary(max_size=3)
    ),
    st.booleans(),
)
def test_any_bytes_give_a_table_or_a_message(path, pieces, with_header):
    with suppress(InputError):
        join(path, b"code,pop\n1,5\n" * with_header + b"".join(pieces))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", ["01,1e308\n02,1e308", "01,1e308\n01,1e308"])
def test_counts_whose_total_overflows_are_named_by_their_rows(path, rows):
    with pytest.raises(InputError, match=r"too large to add up: 1e308 in row 2, 1e308 in row 3.*--na-value"):
        join(path, f"code,pop\n{rows}\n10,5", sum_rows=True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_unmatched_rows_may_overflow(path):
    layer, warnings = join(path, "code,pop\n01,1\n02,2\n10,3\n77,1e308\n78,1e308")
    assert layer.values("pop") == [1, 2, 3]
    assert "no feature for 2 rows" in warnings


def test_a_very_long_run_of_spaces_is_no_title(path):
    layer, _ = join(path, f"code,pop [note 3],remark\n01,1,a{' ' * 100_000}b\n02,2,\n10,3,")
    assert layer.values("pop") == [1, 2, 3]
