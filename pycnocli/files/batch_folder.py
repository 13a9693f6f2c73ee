"""The outputs of a batch taken together: that none clashes, which exist, and the summary of them all."""

from __future__ import annotations

import csv
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from pycnocli.errors import InputError, OutputError, UsageError
from pycnocli.files.atomic import Outputs, claimed
from pycnocli.files.sources import input_paths
from pycnocli.text import csv_cell, printable

SUMMARY = "summary.csv"
SUMMARY_HEADER = ("input", "status", "max_area_error", "max_mass_error", "seconds", "message")


def check_clashes(outputs: Iterable[tuple[str, str]], inputs: Iterable[str]) -> None:
    """Refuse two outputs with one path, and any that is an input. Each comes with its writer's name."""
    read: dict[object, str] = {}
    for source in dict.fromkeys(inputs):
        with suppress(InputError):  # which fails that job alone, later
            for part in input_paths(source):
                read |= {key: source for place in claimed(part) for key in _identities(place)}
    written: dict[str, str] = {}
    for writer, path in outputs:
        for place in claimed(path) - {os.devnull}:
            for key in _identities(place) & read.keys():
                raise OutputError(
                    f"{printable(writer)} would write {printable(path)} and so replace the input "
                    f"{printable(read[key])}; choose another --out-dir"
                )
            if _spelling(place) in written:
                raise UsageError(
                    f"{printable(written[_spelling(place)])} and {printable(writer)} would both write "
                    f"{printable(path)}; name their outputs in a --manifest, or by {{stem}} in the path"
                )
            written[_spelling(place)] = writer


def _spelling(place: str) -> str:
    """File names on macOS and Windows usually ignore case."""
    return place.casefold() if sys.platform in ("darwin", "win32") else place


def _identities(place: str) -> set[object]:
    """What tells a file from others: its real path and, if it exists, its inode."""
    try:
        status = Path(place).stat()
    except OSError:
        return {_spelling(place)}
    return {_spelling(place), (status.st_dev, status.st_ino) if status.st_ino else place}


def make_folders(folder: Path, outputs: Iterable[str]) -> None:
    """Create the folder, and those inside it that the outputs need."""
    inside = {Path(path).parent for path in outputs if Path(path).is_relative_to(folder)}
    for each in (folder, *sorted(inside)):
        try:
            each.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(
                f"cannot create the folder {printable(each)}: {error.strerror}; choose another --out-dir"
            ) from None
    Outputs.check_writable([folder / SUMMARY])


def all_exist(paths: Iterable[str]) -> bool:
    """Outputs get their names only once they are whole, so one that exists is finished."""
    return all(map(os.path.isfile, paths))


def write_summary(folder: Path, rows: Iterable[Sequence[object]]) -> None:
    with (
        Outputs() as outputs,
        outputs.stage(folder / SUMMARY).open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(SUMMARY_HEADER)
        writer.writerows(["" if cell is None else csv_cell(cell) for cell in row] for row in rows)
