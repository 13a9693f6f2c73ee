"""Tables laid out as their publishers do. The places and figures are made up."""

import gzip
import io
import struct
import zipfile

import pandas as pd
import pyogrio
import pytest

from pycnocli.errors import InputError
from tests.files.small_maps import layer_of
from tests.files.tables.helpers import join, workbook

MAP = layer_of(code=["01001", "01003", "01005"])
DATA = [["01001", 4, 6, 10], ["01003", 8, 12, 20], ["01005", 12, 18, 30]]
STACKED = [["Table 1"], ["code", "Population"], [None, "Male", "Female", "Total"], *DATA]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "download"


def counts(path, content, key, column, **options):
    layer, warnings = join(path, content, f"code={key}", [column], MAP, strict=True, **options)
    assert not warnings
    return layer.values(layer.aliases[column])


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def as_csv(rows):
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)


def test_eurostat_tsv(path):
    text = "freq,sex,geo\\TIME_PERIOD\t2021 \t2022 \r\n" + "".join(
        f"A,{sex},{code}\t: \t{cell}\r\n"
        for sex, cells in (("F", ["1 "] * 3), ("T", ["1.250 ep", ": @C", "30 "]))
        for code, cell in zip(MAP.values("code"), cells, strict=True)
    )
    for key in ("geo", "geo\\TIME_PERIOD"):
        assert counts(path, gzip.compress(text.encode()), key, "2022", table_where="sex = 'T'") == [
            1.25,
            None,
            30,
        ]


@pytest.mark.parametrize("merge", [[], ["A4:B4", "C4:D4", "E4:F4"]])
def test_eurostat_workbook(path, merge):
    rows = [
        ["Dataset:", "Population"],
        ["Sex", None, "Total"],
        [],
        ["TIME", "TIME", "2021", None, "2022"],
        ["GEO (Codes)", "GEO (Labels)"],
        ["01001", "Ash", ":", None, 10, "p"],
        ["01003", "Birch", 2, "b", ":", "c"],
        ["01005", "Cedar", 3, None, 30],
        [],
        ["Special value"],
        [":", "not available"],
    ]
    content = workbook(merge=merge, Summary=[["Contents"]], Sheet1=rows)
    assert counts(path, content, "GEO (Codes)", "2022") == [10, None, 30]


def test_world_bank(path):
    data = (
        '\ufeff"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2021","2022",\n'
        '"Ash","01001","People","SP","","",\n"Birch","01003","People","SP","1","20.125",\n'
        '"Cedar","01005","People","SP","2","30",\n'
    )
    archive = zipped(
        {"Metadata_Country.csv": '"Country Code","Region",\n"01001","East",', "API_SP.csv": data}
    )
    assert counts(path, archive, "Country Code", "2022") == [None, 20.125, 30]
    bank = "Country Code,2022 [YR2022]\n01001,..\n01003,2\n01005,3\n,\nData from database: WDI,\n"
    assert counts(path, bank, "Country Code", "2022") == [None, 2, 3]


def test_us_census_bureau(path):
    data = (
        '\ufeff"GEO_ID","NAME","B01003_001E","B01003_001M",\n'
        '"Geography","Geographic Area Name","Estimate!!Total","Margin of Error!!Total",\n'
        '"0500000US01001","Ash","10","*****",\n"0500000US01003","Birch","N","N",\n'
        '"0500000US01005","Cedar","30","4",\n'
    )
    metadata = '"Column Name","Label"\n"GEO_ID","Geography"\n"B01003_001E","Estimate!!Total"\n'
    archive = zipped({"a-Column-Metadata.csv": metadata, "a-Data.csv": data, "a-Table-Notes.txt": 'say "'})
    assert counts(path, archive, "GEO_ID", "B01003_001E") == [10, None, 30]
    assert counts(path, archive, "Geography", "Estimate!!Total") == [10, None, 30]


def test_our_world_in_data(path):
    rows = "".join(f"A{code},{code},{year},{n}\n" for code, n, *_ in DATA for year in (-500, 2020))
    archive = zipped({"readme.md": "", "people.csv": f"Entity,Code,Year,People\nAsia,,2020,99\n{rows}"})
    condition = "Year > 0 AND Code IS NOT NULL"
    assert counts(path, archive, "Code", "People", table_where=condition, unmatched="error") == [4, 8, 12]


def test_a_key_with_no_title(path):
    text = "Tabelle 1\nBevölkerung;;;\n;;Stichtag;Stichtag\n;;31.12.2021;31.12.2022\n"
    text += "".join(f"{code};Kreis;{a};{b}\n" for code, a, b, _ in DATA) + "____\n© Amt"
    assert counts(path, text.encode("cp1252"), "column_1", "31.12.2022") == [6, 12, 18]


@pytest.mark.parametrize(
    "content", [workbook(merge=["A1:D1", "A2:A3", "B2:D2"], a=STACKED), workbook(a=STACKED), as_csv(STACKED)]
)
def test_titles_in_two_rows(path, content):
    assert counts(path, content, "code", "Total") == [10, 20, 30]
    assert counts(path, content, "code", "population female") == [6, 12, 18]
    with pytest.raises(InputError, match="'Population Male', 'Population Female', 'Population Total'"):
        counts(path, content, "code", "Population")


def test_years_as_upper_or_lower_titles(path):
    upper = as_csv(
        [["code", 2020, None, 2021, None], [None, "Men", "All", "Men", "All"], *([*row, 9] for row in DATA)]
    )
    assert counts(path, upper, "code", "2021 Men") == [10, 20, 30]
    with pytest.raises(InputError, match="'2020 All', '2021 All'"):
        counts(path, upper, "code", "All")
    lower = as_csv([["code", "Estimate", None, None], [None, 2020, 2021, 2022], *DATA])
    assert counts(path, lower, "code", "2021") == [6, 12, 18]


def test_a_first_row_of_words_is_not_lost_among_the_titles(path):
    with pytest.raises(InputError, match="'secret' in row 2"):
        counts(path, "code,pop\n01001,secret\n01003,2\n01005,3", "code", "pop")


def test_a_hidden_sheet_never_wins(path):
    old, new = [["code", "pop"], *([row[0], 1] for row in DATA)], [["code", "a", "b", "pop"], *DATA]
    assert counts(path, workbook(hide=["old"], cover=[["Notes"]], old=old, new=new), "code", "pop") == [
        10,
        20,
        30,
    ]
    with pytest.raises(InputError, match="only on the hidden sheet 'old'"):
        counts(path, workbook(hide=["old"], cover=[["Notes"]], old=old), "code", "pop")


def old_excel(rows):
    """The least that is an .xls: one stream of BIFF8 records in a compound file."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def cell(place, value):
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 0) + value.encode())
        return record(0x203, place + struct.pack("<d", value))

    def entry(name, kind, child, start, size):
        head = struct.pack("<HBBiii", 2 * len(name) + 2, kind, 1, -1, -1, child)
        return name.encode("utf-16-le").ljust(64, b"\0") + head + bytes(36) + struct.pack("<iQ", start, size)

    def begin(kind):
        return record(0x809, struct.pack("<HH", 0x600, kind) + bytes(12))

    book = begin(5) + record(0x85, struct.pack("<IHBB", 37, 0, 1, 0) + b"a") + record(0xA) + begin(16)
    book += b"".join(
        cell(struct.pack("<3H", i, j, 0), v) for i, row in enumerate(rows) for j, v in enumerate(row)
    )
    book = (book + record(0xA)).ljust(4096, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)
    header += struct.pack("<5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(book))
    return header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + folder.ljust(512, b"\0") + book


def test_xls_ods_and_parquet(path, tmp_path):
    titles = ["code", "a", "b", "2020"]
    assert counts(path, old_excel([[*titles[:3], 2020], *DATA]), "code", "2020") == [10, 20, 30]
    frame = pd.DataFrame(DATA, columns=titles)
    assert counts(path, frame.to_parquet(), "code", "2020", table_where="a > 0") == [10, 20, 30]
    pyogrio.write_dataframe(frame, tmp_path / "table.ods")
    assert counts(path, (tmp_path / "table.ods").read_bytes(), "code", "2020") == [10, 20, 30]


def test_a_very_long_cell(path):
    text = as_csv([["code", "outline", "pop"], *([row[0], "x" * 200_000, row[3]] for row in DATA)])
    assert counts(path, text, "code", "pop") == [10, 20, 30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[["code","pop"]]', "is JSON"),
        ("<html><table>", "is HTML"),
        (zipped({"readme.md": "a"}), "holds no table"),
        (workbook(a=[{"A": 1}, *[[]] * 9000, {"XFD": 1}]), "stray cells"),
    ],
    ids=range(4),
)
def test_what_is_whole_is_not_called_damaged(path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        counts(path, content, "code", "pop")
    assert "damaged" not in str(caught.value).replace(str(path), "")
