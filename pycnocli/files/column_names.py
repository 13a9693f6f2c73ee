"""Column names: finding the one that the user means, and making new ones that clash with none."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

DBF_NAME_BYTES = 10


def folded(name: str) -> str:
    """`name` without its case, its Unicode normal form or its odd spacing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def matching_names(wanted: str, names: Sequence[str], *, are_cut: bool = False) -> list[str]:
    """The names that fit `wanted` best: exactly, else loosely, else as cut, if they are a Shapefile's."""
    if wanted in names:
        return [name for name in names if name == wanted]
    loose = [name for name in names if folded(name) == folded(wanted)]
    if loose or not are_cut or len(wanted.encode(errors="replace")) <= DBF_NAME_BYTES:
        return loose
    cuts = {folded(wanted[:DBF_NAME_BYTES]), folded(cut(wanted, DBF_NAME_BYTES))}
    exact_cuts = [name for name in names if folded(name) in cuts]
    # GDAL writes population_2010 and population_2020 as population and populati_1: either may be meant.
    numbered = tuple(folded(wanted[:8]) + ending for ending in ("_1", "_2"))
    return exact_cuts + [name for name in names if exact_cuts and folded(name) in numbered]


def cut(text: str, size: int) -> str:
    """The longest start of `text` that fits in `size` bytes of UTF-8."""
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def free_name(name: str, taken: Iterable[str], size: int | None = None) -> str:
    """`name`, else name_2, name_3...: the first that is not taken in any case and fits in `size` bytes."""
    used = {other.casefold() for other in taken}
    suffix, number = "", 1
    while True:
        candidate = (name if size is None else cut(name, size - len(suffix))) + suffix
        if candidate.casefold() not in used:
            return candidate
        number += 1
        suffix = f"_{number}"


def distinct_names(names: Sequence[str]) -> list[str]:
    """`names` with each repeat numbered."""
    taken = {name.casefold() for name in names}
    uses: Counter[str] = Counter()
    result = []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}_{uses[name]}".casefold() in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name}_{uses[name]}")
        taken.add(result[-1].casefold())
    return result
