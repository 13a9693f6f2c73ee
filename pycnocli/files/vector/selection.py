"""The features of a layer that meet --where."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.column_names import matching_names
from pycnocli.files.vector.gdal import Features
from pycnocli.files.vector.layer import Labels, Record, column_names, column_values
from pycnocli.files.where import Columns, select
from pycnocli.text import quoted


def meeting(
    where: str,
    records: Sequence[Record],
    source: str,
    notices: Notices,
    id_name: str = "id",
    names: Sequence[str] = (),
) -> NDArray[np.intp]:
    """Their positions. `names` are the layer's columns, if the records have only some."""
    names = list(names) or column_names(records)
    ids = [record.get("id") for record in records]
    has_ids = any(each is not None for each in ids)
    # OGR SQL calls a feature's number FID.
    special = {"fid": ids if has_ids and all(isinstance(each, int) for each in ids) else range(len(ids))}
    special |= {id_name: ids, "id": ids} if has_ids else {}

    def find(name: str) -> list[str]:
        return matching_names(name, names) or matching_names(name, list(special))

    def values(name: str) -> Sequence[Any]:
        return column_values(records, name) if name in names else special[name]

    shown = [*names, *([id_name] if has_ids and id_name not in names else [])]
    return select(
        where, Columns(source, shown, values, len(records), find=find, has_nulls=True), "--where", notices
    )


def require_some(selected: Sized, where: str, source: str) -> None:
    if not len(selected):
        raise InputError(f"no feature of {source} meets --where {quoted(where)}")


def warn_of_dialect(
    features: Features, positions: NDArray[np.intp], own: Features, source: str, notices: Notices
) -> None:
    """Name the features on which we differ from a database's `own` answer, which GIS programs give."""
    if not own.records or features.fids is None or own.fids is None:
        return
    theirs, labels = np.flatnonzero(np.isin(features.fids, own.fids)), Labels(features.records, None)
    differences = {"keeps": np.setdiff1d(positions, theirs), "drops": np.setdiff1d(theirs, positions)}
    told = [
        f"{verb} {counted(len(some), 'feature')} ({listing((labels[k] for k in some.tolist()), most=3)})"
        for verb, some in differences.items()
        if some.size
    ]
    if told:
        notices.warn(
            f"--where {' and '.join(told)} of {source}, unlike that file's own SQL; on every format, = and "
            "ILIKE ignore case, LIKE heeds it, and text compared with a number or a date is read as one"
        )
