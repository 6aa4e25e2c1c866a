"""Warnings about names that some program has probably damaged on the way. They are kept as they are."""

import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import find_names, text_array
from ...errors import warn
from ..text.strings import mask, pick, shown

# Bounds the number of names that are Python strings at one time.
_NAMES_AT_ONCE = 100_000
_INVISIBLE = "\xa0\u2009\u200b\u200e\u200f\u202f\u3000"
_DAMAGE = {
    r"^(?:\\N|#(?:N/A|NAME\?|REF!|VALUE!))$": (
        "stands for a missing value, and counts as one name. Remove its rows."
    ),
    r"^[1-9](?:[.,][0-9]{1,5})?E\+[12][0-9]$": (
        "looks like a long id that a spreadsheet has rounded, which merges ids. Import that column as text."
    ),
    r"[,;|\t][^\r\n]*[\r\n][^\r\n]*[,;|\t]": (
        "spans several lines that look like rows. If a stray quote has joined them, remove it."
    ),
}
_ANY_DAMAGE = "|".join(_DAMAGE)


def damaged_names(names: pa.Array) -> dict[str, str]:
    """Map the explanation of each kind of damage among the names to its first example."""
    names = pick(names, mask(pc.match_substring_regex(names, _ANY_DAMAGE)))
    found = {}
    for pattern, explanation in _DAMAGE.items() if len(names) else ():
        if (is_damaged := mask(pc.match_substring_regex(names, pattern))).any():
            found[explanation] = shown(names[int(np.argmax(is_damaged))])
    return found


def warn_of_odd_names(entities: pa.Array, damaged_sequences: dict[str, str], label: str) -> None:
    for role, damaged in (("sequence", damaged_sequences), ("entity", damaged_names(entities))):
        for explanation, name in damaged.items():
            warn(f"{label}: the {role} {name} {explanation}")
    _warn_of_lookalikes(entities, label)


def _warn_of_lookalikes(names: pa.Array, label: str) -> None:
    """Warn of entities whose names differ only in a way that is hard to see.

    macOS stores an accent as a letter of its own, pandas adds `.0`, and pasting adds invisible spaces.
    """
    is_foreign = ~mask(pc.string_is_ascii(names))
    foreign, with_zero = pick(names, is_foreign), pick(names, mask(pc.ends_with(names, ".0")))

    def check(candidates: pa.Array, pattern: str, mend: Callable[[str], str], how: str, fix: str) -> None:
        mended = _mended(pick(candidates, mask(pc.match_substring_regex(candidates, pattern))), mend)
        if len(mended) and (is_twice := find_names(names, mended) >= 0).any():
            name = shown(names[int(np.argmax(is_twice))])
            warn(f"{label}: {name} is written {how}, and counts as two entities. {fix}.")

    accents = "with its accents both joined and apart"
    check(foreign, r"\p{Mn}", _composed, accents, "Normalise the names to NFC")
    check(
        foreign, f"^[{_INVISIBLE}]|[{_INVISIBLE}]$", _bare, "with and without an invisible space", "Remove it"
    )
    check(with_zero, r"^\d+\.0$", _whole, "with and without .0", "Save the ids as text")


def _mended(names: pa.Array, mend: Callable[[str], str]) -> pa.Array:
    """Return `mend(name)` for each name that it changes."""
    batches = (names[at : at + _NAMES_AT_ONCE].to_pylist() for at in range(0, len(names) + 1, _NAMES_AT_ONCE))
    return pa.concat_arrays(
        [text_array(new for name in batch if (new := mend(name)) != name) for batch in batches]
    )


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _bare(name: str) -> str:
    return name.strip(_INVISIBLE + " ")


def _whole(name: str) -> str:
    return name.removesuffix(".0")
