"""Names of units of length, as files spell them."""

from __future__ import annotations

import re

from ..errors import InputError

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "inch": 0.0254}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "": ""}
_SPELLINGS = {
    f"{long}{metre}": f"{short}m"
    for long, short in _PREFIXES.items()
    for metre in ("meter", "metre")
}
_SPELLINGS |= {"micron": "um", "in": "inch", "inche": "inch"}
_NO_UNIT = {"", "-", "pixel", "px", "voxel", "dml"}


def unit_name(text: str | None) -> str | None:
    """One name for each unit of length that is known; other text stays as it is."""
    word = re.sub(r"\\u00b5", "u", (text or "").strip().lower()).removesuffix("s")
    # Every code page has the micro sign somewhere else, and no other prefix is outside ASCII.
    word = re.sub(r"^[^\x00-\x7f]{1,2}m$", "um", word)
    if word in _NO_UNIT:
        return None
    return word if word in METRES else _SPELLINGS.get(word, text)


def conversion(source: str | None, wanted: str | None) -> float:
    """The factor from one unit to another; 1 if either has no name."""
    source, wanted = unit_name(source), unit_name(wanted)
    if source is None or wanted is None or source == wanted:
        return 1.0
    if source not in METRES or wanted not in METRES:
        raise InputError(f"its lengths are in {source!r}, which cannot be converted to {wanted!r}")
    return METRES[source] / METRES[wanted]
