"""Guess the code page of text in a Latin script, from the letters that each language uses."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

# Each language's letters beyond ASCII, the commonest in names of places first.
_WESTERN = ("éèôâêçëîàûïüÿœù", "üöäß", "íáóéñúü", "ãáçéíóâêôúõà", "àìòùèé", "äöåé", "øåæé", "àèòíóçéúïü",
            "öðíáóæúþýé", "äõüöšž", "ëç", "éüöäáíóèøåãñçôëæâàêßúîòìïùûõðšžýþ")  # fmt: skip
_CENTRAL = ("áíěýřéčšžůňúťďó", "áčýéšžíľúňťôóďäĺŕ", "łóśąęńżźć", "áéóöőíúüű", "čšžćđ", "şăţâî")
_BALTIC = ("ėšžūčųįąę", "āēīšņļūķžčģ")
_TURKISH = ("ıüşçğöâ",)
# With the log of how unlikely each is before any text is seen.
_CODE_PAGES = {
    "cp1252": (0.0, _WESTERN),
    "cp1250": (-1.5, _CENTRAL),
    "cp1254": (-1.5, _TURKISH),
    "cp1257": (-2.0, _BALTIC),
    "iso8859-2": (-2.5, _CENTRAL),
    "cp850": (-2.5, _WESTERN),
    "cp852": (-3.5, _CENTRAL),
}
_SIGNS = "’‘“”„–—…°²³´«»€£§©®ºª·\u00a0\u00ad"
# The log of the chance of a sign that stands apart from letters, and of anything that a language lacks.
_SIGN, _STRANGER = -5.0, -9.0
_DECAY = 0.25  # by which the log of a letter's chance falls with each rank
_MOST_WORDS = 5000


class _Place(NamedTuple):
    """A byte beyond ASCII, in its word."""

    byte: int
    is_inside: bool
    wants_small: bool  # it is not the first, and stands beside a small letter


def latin_code_page(words: list[bytes], bias: float = 0.0) -> str:
    """The code page in which these words read most like one language. `bias` favours Windows-1252."""
    distinct = list(dict.fromkeys(words))[:_MOST_WORDS]
    tally = Counter(
        _Place(byte, 0 < k < len(word) - 1, k > 0 and word[k - 1 : k + 2].upper() != word[k - 1 : k + 2])
        for word in distinct
        for k, byte in enumerate(word)
        if not word[k : k + 1].isascii()
    )

    def likelihood(page: str) -> float:
        prior, languages = _CODE_PAGES[page]
        seen = [(bytes([place.byte]).decode(page, "replace"), place, times) for place, times in tally.items()]
        fit = max(sum(n * _chance(c, place, letters) for c, place, n in seen) for letters in languages)
        return prior + fit + bias * (page == "cp1252")

    return max(_CODE_PAGES, key=likelihood)


def _chance(character: str, place: _Place, letters: str) -> float:
    if character.isupper() and place.wants_small:
        return _STRANGER
    rank = letters.find("ı" if character == "İ" else character.lower())
    if rank >= 0:
        total = (1 - math.exp(-_DECAY * len(letters))) / (1 - math.exp(-_DECAY))
        return max(-_DECAY * rank - math.log(total), _SIGN)
    return (
        _SIGN
        if character in _SIGNS and (not place.is_inside or character in "’´–·\u00a0\u00ad")
        else _STRANGER
    )
