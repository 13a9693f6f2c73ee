"""Write all of a run's files or none: each is staged beside its target, and renamed at the end."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from types import TracebackType

from pycnocli.errors import OutputError, UsageError
from pycnocli.files.scratch import NO_ROOM, folder_in, no_room, temporary_folder
from pycnocli.files.sources import SHAPEFILE_PARTS, input_paths, parts_of
from pycnocli.files.streams import disconnect
from pycnocli.signals import uninterrupted
from pycnocli.text import printable

STDOUT = "-"

# Statistics, overviews and journals of a replaced file, which would be applied to the new one.
_STALE_SIDECARS = {".tif": (".aux.xml", ".ovr", ".msk"), ".tiff": (".aux.xml", ".ovr", ".msk"),
                   ".gpkg": ("-wal", "-shm", "-journal"), ".png": (".aux.xml",)}  # fmt: skip
# These may lead to an ordinary file, which the shell has opened and which must not be replaced.
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")
_STDOUT_NAMES = (STDOUT, "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


@dataclass(frozen=True)
class _Staged:
    final: Path | str
    folder: Path  # holds `path`, and the files that it replaces until all is done
    path: Path
    is_stream: bool


class Outputs:
    """The files of one run. Leaving the block commits them, and an exception discards them.

    with Outputs() as outputs:
        outputs.check_writable([target], inputs)
        outputs.stage(target).write_text(result)
    """

    def __init__(self) -> None:
        self._staged: list[_Staged] = []
        self._folders = ExitStack()

    def __enter__(self) -> Outputs:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self.commit()
            elif isinstance(error, OSError) and self._staged:
                # A failed write() names no file, but files are written in the order that they are staged.
                blamed = [each for each in self._staged if str(each.folder) in f"{error.filename} {error}"]
                last = (blamed or self._staged)[-1]
                if last.is_stream and error.errno in NO_ROOM:
                    raise no_room(last.folder.parent) from None
                raise _failure(last.final, error) from None
        finally:
            self.discard()

    @staticmethod
    def check_writable(paths: Iterable[Path | str | None], inputs: Iterable[Path | str | None] = ()) -> None:
        """Find out before the work what would stop its results from being written. None is skipped."""
        finals = [path for path in paths if path is not None]
        read = [part for path in inputs if path is not None for part in input_paths(path)]
        claims = [(final, part) for final in finals for part in claimed(final)]
        for (first, one), (second, other) in combinations(claims, 2):
            if one == other and one != os.devnull:
                place = (
                    _name(first) if _name(first) == _name(second) else f"{_name(first)} and {_name(second)}"
                )
                raise UsageError(f"two outputs would both be written to {place}; give each its own path")
        for final in finals:
            with _writing(final):
                _check_target(final, read)

    def stage(self, final: Path | str) -> Path:
        """The path to write `final` to. Other files that are put beside it are committed with it."""
        with _writing(final):
            is_stream = _is_stream(final)
            folder = self._folders.enter_context(
                temporary_folder() if is_stream else folder_in(_real(final).parent, hidden=True)
            )
            (folder / "new").mkdir()
        path = folder / "new" / ("stdout" if str(final) == STDOUT else Path(final).name)
        self._staged.append(_Staged(final, folder, path, is_stream))
        return path

    def commit(self) -> None:
        """Put everything that has been staged in its place, or else put everything back."""
        staged = [each for each in self._staged if each.path.exists()]
        replaced: list[tuple[Path, Path | None]] = []
        try:
            # What has gone down a pipe cannot be taken back, and a closed pipe should leave no files.
            for each in sorted(staged, key=lambda each: not each.is_stream):
                with _writing(each.final):
                    if each.is_stream:
                        _send(each)
                    else:
                        _install(each, replaced)
        except BaseException:
            _undo(replaced)
            raise
        finally:
            self.discard()

    def discard(self) -> None:
        """Forget everything that has been staged."""
        self._staged.clear()
        with uninterrupted():
            self._folders.close()


def _name(final: Path | str) -> str:
    return "standard output" if str(final) == STDOUT else printable(final)


def _real(path: Path | str) -> Path:
    return Path(os.path.realpath(path))


def _is_stream(final: Path | str) -> bool:
    """Whether `final` is written through, as a pipe or device is, and not replaced."""
    path = Path(final)
    if str(final) == STDOUT or _DESCRIPTOR.fullmatch(str(path.absolute())):
        return True
    if path.is_symlink() and _DESCRIPTOR.fullmatch(str(path.readlink())):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def claimed(final: Path | str) -> set[str]:
    """The real paths that writing `final` may change."""
    if str(final) in _STDOUT_NAMES:
        return {STDOUT}
    path = Path(final)
    suffixes = SHAPEFILE_PARTS[1:] if path.suffix.lower() == ".shp" else ()
    parts = [path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix) for suffix in suffixes]
    return {str(_real(part)) for part in (path, *parts)}


def _check_target(final: Path | str, inputs: list[Path]) -> None:
    if _is_stream(final):
        return
    name, path, folder = _name(final), Path(final), _real(final).parent
    if path.is_dir() or str(final).endswith(("/", os.sep)):
        raise OutputError(f"cannot write {name}: it is a folder; give the name of a file")
    if not folder.is_dir():
        shown = folder if path.is_symlink() else path.parent
        raise OutputError(f"cannot write {name}: there is no folder {printable(shown)}; create it first")
    parts = parts_of(path).values() if path.suffix.lower() == ".shp" else ()
    for part in filter(Path.exists, (path, *parts)):
        for source in filter(Path.exists, inputs):
            if part.samefile(source):
                raise OutputError(
                    f"cannot write {name}: that would replace the input {printable(source)}; "
                    "choose another name"
                )
    # A new map.prj or map.cpg would change how map.shp is read.
    for source in inputs:
        if source.suffix.lower() == ".shp" and str(_real(path)) in claimed(source):
            raise OutputError(
                f"cannot write {name}: it would be a part of the input {printable(source)}; "
                "choose another name"
            )
    if path.exists() and not os.access(path, os.W_OK):
        raise OutputError(f"cannot write {name}: the file is read-only; remove it, or choose another name")
    with folder_in(folder, hidden=True):
        pass


@contextmanager
def _writing(final: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _failure(final, error) from None


def _failure(final: Path | str, error: OSError) -> OutputError:
    if isinstance(error, BrokenPipeError):
        return OutputError(f"cannot write {_name(final)}: the program reading it closed the pipe")
    cause = error.strerror or re.sub(r"\S*\.pycnocli-\w+/new/", "", str(error))
    remedy = "; free some space, or write elsewhere" if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
    return OutputError(f"cannot write {_name(final)}: {printable(cause)}{remedy}")


def _send(staged: _Staged) -> None:
    with staged.path.open("rb") as content:
        if str(staged.final) != STDOUT:
            with Path(staged.final).open("ab") as stream:
                shutil.copyfileobj(content, stream)
            return
        if sys.stdout is None:
            raise BrokenPipeError
        try:
            sys.stdout.flush()
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except OSError:
            disconnect(sys.stdout)
            raise


def _install(staged: _Staged, replaced: list[tuple[Path, Path | None]]) -> None:
    """Move a file and its parts into place, noting in `replaced` how to undo each step."""
    target = _real(staged.final)
    stem = staged.path.stem
    moves: dict[Path, Path | None] = dict.fromkeys(_stale_sidecars(target))
    # The main file goes last, so that whoever waits for it finds its parts there.
    for part in sorted(staged.path.parent.iterdir(), key=lambda part: part == staged.path):
        name = target.name if part == staged.path else target.stem + part.name.removeprefix(stem)
        moves.pop(target.with_name(name), None)
        moves[target.with_name(name)] = part
        _flush(part)
    for number, (place, new) in enumerate(moves.items()):
        if place.is_dir():
            raise OutputError(f"cannot write {_name(staged.final)}: {printable(place.name)} is a folder")
        backup = staged.folder / f"old{number}" if os.path.lexists(place) else None
        replaced.append((place, backup))
        if backup is not None:
            if new is not None and place.exists():
                with suppress(OSError):  # some file systems have no modes
                    shutil.copymode(place, new)
            _set_aside(place, backup, keep=new is not None)
        if new is not None:
            new.replace(place)


def _undo(replaced: list[tuple[Path, Path | None]]) -> None:
    with uninterrupted():
        for target, backup in reversed(replaced):
            with suppress(OSError):
                if backup is None:
                    target.unlink()
                else:
                    backup.replace(target)


def _flush(path: Path) -> None:
    """A network disk may admit only now that it is full, and a power cut must not leave an empty output."""
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # not every file system can
                raise


def _set_aside(place: Path, backup: Path, *, keep: bool) -> None:
    """Back up a file. A hard link lets it `keep` its name up to the instant that it is replaced."""
    if keep and not place.is_symlink():
        with suppress(OSError):
            backup.hardlink_to(place)
            return
    place.replace(backup)


def _stale_sidecars(target: Path) -> list[Path]:
    if target.suffix.lower() == ".shp":
        return [part for suffix, part in parts_of(target).items() if suffix not in (".shp", ".shp.xml")]
    endings = _STALE_SIDECARS.get(target.suffix.lower(), ())
    return list(filter(Path.is_file, (target.with_name(target.name + ending) for ending in endings)))
