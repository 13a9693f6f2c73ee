import zipfile

import pytest

from pycnocli.files.sources import map_files


@pytest.mark.parametrize(
    ("members", "maps"),
    [
        (["a.geojson", "b.json", "c.parquet", "d.csv"], ["a"]),
        (["c.parquet", "d.csv", "readme.txt"], ["c"]),
        (["d.csv", "readme.txt"], ["d"]),
    ],
)
def test_a_table_in_a_zip_is_the_map_only_if_nothing_else_is(folder, members, maps):
    with zipfile.ZipFile("download.zip", "w") as archive:
        for member in members:
            archive.writestr(member, "content")
    with map_files("download.zip") as found:
        assert [each.name for each in found] == maps
