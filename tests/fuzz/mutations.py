"""Hypothesis strategies that spoil a valid file in a few places."""

import copy
import csv
import io
import json
import zipfile

from hypothesis import strategies as st

NUMBERS = (
    0,
    -1,
    1,
    2,
    0.5,
    -0.0,
    90,
    180,
    -181,
    1e-12,
    1e-29,
    5e-324,
    1e9,
    1e29,
    1e308,
    -1e308,
    2**31,
    2**63,
)
NOT_QUITE_NUMBERS = (10**400, float("nan"), float("inf"), True, False, None)
TEXTS = (
    *(
        "",
        " ",
        "A",
        "a",
        "1",
        "01",
        "1.0",
        "-1",
        "1,234",
        "1.234",
        "1 234,5",
        "1e999",
        "1e-999",
        "inf",
        "NA",
        ":",
    ),
    *(
        "12 p",
        "5%",
        "(7)",
        "²",
        "٣",
        "１２",
        "9" * 5000,
        "2020-02-30",
        "\0",
        "\ud800",
        "\n",
        '"',
        "'",
        "=A1",
        "ß",
    ),
    *("Polygon", "MultiPolygon", "Point", "LineString", "GeometryCollection", "Feature", "FeatureCollection"),
    *(
        "Topology",
        "EPSG:4326",
        "EPSG:4978",
        "EPSG:5703",
        "+proj=nonsense",
        "{stem}",
        ".",
        "..",
        "/",
        "-",
        "~",
    ),
)
TOKENS = (
    *(bytes([byte]) for byte in b"\0\t\n\r\x1a\x1e \"',;|\\#-.09:E[]{}\x80\xc3\xff"),
    *(
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"\\ud800",
        b"\\u0000",
        b"null",
        b"NaN",
        b"1e999",
        b"sep=;\n",
        b"\xff" * 4,
    ),
    *(b"[" * 3000, b'{"a":' * 3000, b"9" * 5000, b" " * 20_000, b"," * 3000, b"x" * 140_000),
)
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift_jis")

scalars = st.sampled_from(NUMBERS) | st.sampled_from(NOT_QUITE_NUMBERS) | st.sampled_from(TEXTS)
values = scalars | st.sampled_from(([], {}, [[]], [[[]]], [None], [0], [0, 0], [[0, 0]], {"type": []}))
cells = (
    st.sampled_from(TEXTS)
    | scalars.map(str)
    | st.text("0123456789.,' -+eE", max_size=12)
    | st.text(max_size=4)
)
few = st.integers(1, 3).map(range)


def place(draw, size):
    """Anywhere alike: `integers` would favour the ends."""
    return draw(st.sampled_from(range(max(size, 1))))


@st.composite
def spoilt_bytes(draw, content):
    for _ in draw(few):
        start = place(draw, len(content))
        stop = start + draw(st.sampled_from((0, 1, 1, 2, 4, 20, len(content))))
        piece = content[start:stop]
        new = draw(st.sampled_from((b"", piece * 2)) | st.sampled_from(TOKENS) | st.binary(max_size=4))
        content = content[:start] + new + content[stop:]
    return content


@st.composite
def flipped_bytes(draw, content):
    """Of the same length, which a binary format may check before all else."""
    content = bytearray(content)
    for _ in draw(few):
        content[place(draw, len(content))] = draw(st.sampled_from((0, 1, 0x40, 0x7F, 0x80, 0xC1, 0xFF)))
    return bytes(content)


def branches(node, path=()):
    """Each value in a document: its path with no indices, its parent, and its key there."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        below = (*path, key if isinstance(node, dict) else "")
        yield below, node, key
        yield from branches(node[key], below)


@st.composite
def spoilt_json(draw, document):
    """Values are chosen by their role first, or nearly all would be coordinates."""
    document = json.loads(json.dumps(document))
    for _ in draw(few):
        if not (found := list(branches(document))):
            break
        role = draw(st.sampled_from(sorted({path for path, _, _ in found})))
        alike = [(parent, key) for path, parent, key in found if path == role]
        parent, key = draw(st.sampled_from(alike))
        edit = draw(
            st.sampled_from(("replace", "replace", "remove", "wrap", "repeat", "borrow", "swap", "scale"))
        )
        if edit == "remove":
            del parent[key]
        elif edit == "wrap":
            parent[key] = [parent[key]]
        elif edit == "repeat" and isinstance(parent, list):
            parent.insert(key, copy.deepcopy(parent[key]))
        elif edit in ("borrow", "swap"):
            *_, lender, name = draw(st.sampled_from(found if edit == "borrow" else alike))
            parent[key], lender[name] = (
                copy.deepcopy(lender[name]),
                parent[key] if edit == "swap" else lender[name],
            )
        elif edit == "scale" and type(parent[key]) is float:
            parent[key] *= draw(st.sampled_from((-1, 1e-9, 1e-3, 0.5, 2, 1e3, 1e9)))
        else:
            parent[key] = copy.deepcopy(draw(values))
    return json.dumps(document).encode()


def json_files(document):
    text = json.dumps(document)
    return spoilt_json(document) | st.sampled_from(ENCODINGS[:3]).map(text.encode).flatmap(spoilt_bytes)


@st.composite
def spoilt_rows(draw, rows, new_cells=cells):
    rows = [list(row) for row in rows]
    for _ in draw(few):
        row = rows[number := place(draw, len(rows))] if rows else []
        at, edit = (
            place(draw, len(row)),
            draw(st.sampled_from(("cell", "cell", "shift", "cut", "row", "column"))),
        )
        if edit in ("cell", "shift"):
            row[at : at + (edit == "cell")] = [draw(new_cells)]
        elif edit == "cut":
            del row[at:]
        elif edit == "row" and rows:
            rows[number : number + 1] = [list(row) for _ in range(draw(st.sampled_from((0, 2, 40))))]
        else:
            filler = draw(new_cells)
            for each in rows[1:]:
                each[at : at + 1] = [filler]
    return rows


def delimited(rows, separator=",", encoding="utf-8"):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding, "replace")


def delimited_files(rows):
    dialect = st.sampled_from(",;\t|"), st.sampled_from(ENCODINGS)
    whole = st.builds(delimited, st.just(rows), *dialect)
    return st.builds(delimited, spoilt_rows(rows), *dialect) | whole.flatmap(spoilt_bytes)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return content.getvalue()


@st.composite
def spoilt_zip(draw, content):
    """One member is spoilt, under a checksum that is right."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    suffix = draw(st.sampled_from(sorted({name.rpartition(".")[2] for name in members})))
    name = draw(st.sampled_from([name for name in members if name.endswith(suffix)]))
    old = members[name]
    edits = spoilt_json(json.loads(old)) if suffix == "json" else flipped_bytes(old)
    return zipped(members | {name: draw(edits | edits.map(bytes) | spoilt_bytes(old))})
