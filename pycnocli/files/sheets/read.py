"""The pages of a table's file, whatever its format, and whether or not it is packed."""

from __future__ import annotations

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path, PurePosixPath

from pycnocli.errors import InputError
from pycnocli.files import parquet
from pycnocli.files.sheets.delimited import FORMATS, text_pages
from pycnocli.files.sheets.page import HEAD_ROWS, Page, Row
from pycnocli.files.sheets.workbooks import OLD_EXCEL, is_workbook, workbook_pages
from pycnocli.files.sources import check_unpacked_size, read_bytes, reading, source_name
from pycnocli.text import excerpt

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"


def may_be_table(path: str | Path) -> bool:
    """By its name, and if it can be read a second time."""
    return Path(path).suffix.lower() in (*SUFFIXES, ".zip", ".gz") and Path(path).is_file()


def read_pages(path: str | Path, encoding: str | None) -> list[Page]:
    source = source_name(path)
    with reading(path):
        data = read_bytes(path)
    try:
        if data.startswith(_GZIP):
            data = _gunzip(data, source)
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if not is_workbook(archive):
                    return _zipped_pages(archive, source, encoding)
    except (zipfile.BadZipFile, OSError, zlib.error, lzma.LZMAError, EOFError, ValueError):
        raise InputError(f"{source} is a damaged or incomplete archive or workbook; fetch it again") from None
    except (RuntimeError, NotImplementedError):
        raise InputError(f"{source} is encrypted or oddly compressed; unpack it first") from None
    return _pages(data, source, "", encoding)


def _pages(data: bytes, source: str, name: str, encoding: str | None) -> list[Page]:
    if data.startswith((OLD_EXCEL, _ZIP)):
        pages = workbook_pages(data, source)
        return [replace(page, name=f"{name}/{page.name}") for page in pages] if name else pages
    if not data.startswith(parquet.MAGIC):
        return text_pages(data, source, name, encoding)
    columns = parquet.read_parquet(data, source)[0]

    def rows() -> Iterator[tuple[int, Row]]:
        return enumerate(chain([list(columns)], zip(*columns.values(), strict=True)))

    return [Page(source, name, [row for _, row in islice(rows(), HEAD_ROWS)], rows, has_plain_header=True)]


def _gunzip(data: bytes, source: str) -> bytes:
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
        while chunk := packed.read(2**24):
            check_unpacked_size(unpacked.tell() + len(chunk), source)
            unpacked.write(chunk)
    return unpacked.getvalue()


def _zipped_pages(archive: zipfile.ZipFile, source: str, encoding: str | None) -> list[Page]:
    """Publishers pack the table with its metadata and notes, which may be in any state."""
    paths = {info: PurePosixPath(info.filename) for info in archive.infolist()}
    members = [
        info
        for info, path in paths.items()
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")
    ]
    if not members:
        raise InputError(f"{source} holds no table; give one as {FORMATS}")
    check_unpacked_size(sum(info.file_size for info in members), source)
    largest = max(members, key=lambda info: info.file_size)
    pages = []
    for info in members:
        with suppress(*([] if info is largest else [InputError])):
            pages += _pages(
                archive.read(info), f"{source} ({excerpt(info.filename)})", info.filename, encoding
            )
    return pages
