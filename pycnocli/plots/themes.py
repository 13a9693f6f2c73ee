"""--color-by: the colour of each unit, from numbers, categories or given colours, and its legend."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.colors import CSS4_COLORS, to_hex, to_rgba

from pycnocli.kernels import Floats
from pycnocli.plots.colours import NULL, Scale, value_scale

Colour = tuple[float, float, float, float]

# Okabe and Ito's colours less black, and Tol's muted ones. Both stay apart in every common colour blindness.
FEW = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
MANY = ("#88ccee", "#cc6677", "#ddcc77", "#117733", "#332288", "#aa4499", "#44aa99", "#999933", "#882255")
OTHER = to_rgba("#a8a8a8")
MOST_GIVEN = 12  # colours in a legend; more are a ramp of the user's own, which no list explains
_HEX = re.compile(r"#([0-9a-f]{3}|[0-9a-f]{6}|[0-9a-f]{8})")


@dataclass(frozen=True)
class Theme:
    column: str
    caption: str  # with {} for the column
    colours: Floats  # RGBA; NULL where a unit has no value
    texts: Sequence[str | None]  # each unit's value
    scale: Scale | None = None
    swatches: dict[str, Colour] = field(default_factory=dict)

    @property
    def fills(self) -> list[str]:
        return [to_hex(colour) for colour in self.colours]

    def split(self, number: int) -> list[Theme]:
        """A theme that was made from several columns end to end, as one for each."""
        size = len(self.texts) // number
        shares = (slice(size * k, size * (k + 1)) for k in range(number))
        return [replace(self, colours=self.colours[share], texts=self.texts[share]) for share in shares]


def theme_of(
    column: str, texts: Sequence[str | None], numbers: Floats | None, others: Iterable[Sequence[object]] = ()
) -> Theme:
    """`numbers` if the column holds any. Among the `others` may be one that says what given colours mean."""
    tally = Counter(text for text in texts if text)
    if numbers is not None and len(tally) > 2:
        scale = value_scale(numbers[np.isfinite(numbers)])
        return Theme(column, "Colour shows the value of {}", scale.colours(numbers), texts, scale)
    if tally and all(_HEX.fullmatch(text.lower()) or text.lower() in CSS4_COLORS for text in tally):
        return _given(column, texts, others)
    commonest = sorted(tally, key=lambda text: (-tally[text], _natural(text)))
    palette = FEW if len(tally) <= len(FEW) else MANY
    # In the order of their names, so that a category keeps its colour when only the numbers change.
    swatches = dict(zip(sorted(commonest[: len(palette)], key=_natural), map(to_rgba, palette), strict=False))
    colours = np.array([swatches.get(text, OTHER) if text else NULL for text in texts])
    if rest := len(tally) - len(swatches):
        swatches[commonest[-1] if rest == 1 else f"{rest:,} others"] = OTHER
    return Theme(column, "Colour shows the category in {}", colours, texts, swatches=swatches)


def _given(column: str, texts: Sequence[str | None], others: Iterable[Sequence[object]]) -> Theme:
    colours = [to_rgba(text.lower(), alpha=1) if text else NULL for text in texts]
    distinct = set(colours) - {NULL}
    if len(distinct) > MOST_GIVEN:
        return Theme(column, "The colours are those given in {}", np.array(colours), texts)
    for values in others:
        pairs = {(value, colour) for value, colour in zip(values, colours, strict=True) if colour != NULL
                 if isinstance(value, str)}  # fmt: skip
        is_key = len(pairs) == len(distinct) == len(dict(pairs)) == len({colour for _, colour in pairs})
        if is_key and len(distinct) < len(texts) and list(values) != list(texts):
            texts = [value if isinstance(value, str) else None for value in values]
            break
    named = {text: colour for text, colour in zip(texts, colours, strict=True) if text and colour != NULL}
    swatches = {text: named[text] for text in sorted(named, key=_natural)}
    return Theme(column, "The colours are those given in {}", np.array(colours), texts, swatches=swatches)


def _natural(text: str) -> list[tuple[int, str]]:
    """Sorts 'Zone 2' before 'Zone 10'."""
    return [
        (len(piece), piece) if piece.isdigit() else (99, piece)
        for piece in re.split(r"(\d+)", text.casefold())
    ]
