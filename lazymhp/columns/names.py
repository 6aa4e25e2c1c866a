"""Finding the name that a user typed, and respelling names for formats that cannot hold them."""

from difflib import SequenceMatcher

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import LazyMHPError, warn
from ..spelling import either
from ..system.units import plural
from .arrays import take_names, text_array, to_numpy

_LEAST_SIMILARITY = 0.6  # the default cutoff of difflib.get_close_matches
_SHORTLIST = 2000  # names that are compared in full: more would find rarer matches, and delay the error


def entity_row(names: pa.Array, name: str) -> int:
    """The position of `name`. An unknown one is an error that gives the closest spellings."""
    name = str(name)
    found = _positions(pc.equal(names, text_array([name])[0]))
    if len(found):
        return int(found[0])
    guesses = ", ".join(map(repr, closest_names(names, name)))
    listing = either("`lazymhp influence MODEL --by-entity`", "`influence(model, by_entity=True)`")
    fix = f"Did you mean {guesses}?" if guesses else f"{listing} lists them all."
    raise LazyMHPError(f"the model has no entity named {name!r}. {fix}")


def closest_names(names: pa.Array, name: str, count: int = 5) -> list[str]:
    """The names most like `name` in any letter case, best first."""
    typed = name.lower().encode(errors="replace").decode()
    if len(names) > _SHORTLIST:
        names = take_names(names, _sharing_most_pairs(names, typed))
    matcher, scored = SequenceMatcher(b=typed), []
    for candidate in names.to_pylist():
        matcher.set_seq1(candidate.lower())
        contains = len(typed) > 2 and typed in candidate.lower()
        if contains or matcher.quick_ratio() >= _LEAST_SIMILARITY:
            scored.append((max(matcher.ratio(), _LEAST_SIMILARITY * contains), candidate))
    scored.sort(key=lambda pair: -pair[0])
    return [candidate for score, candidate in scored[:count] if score >= _LEAST_SIMILARITY]


def respelled(names: pa.Array, forbidden: str, stand_in: str, format: str) -> pa.Array:
    """`names` with `stand_in` for each match of the regular expression `forbidden`, and still distinct."""
    changed = pc.match_substring_regex(names, f"{forbidden}|^$")
    if not changed.true_count:
        return names
    old = names.filter(changed)
    wanted = [name or stand_in for name in pc.replace_substring_regex(old, forbidden, stand_in).to_pylist()]
    taken, copies, new = set(names.to_pylist()), dict.fromkeys(wanted, 1), []
    for stem in wanted:
        name = stem
        while name in taken:
            copies[stem] += 1
            name = f"{stem}#{copies[stem]}"
        taken.add(name)
        new.append(name)
    warn(
        f"{format} cannot hold {plural(len(old), 'name')} as written: {old[0].as_py()!r} became {new[0]!r}. "
        "TSV and Parquet keep names exact."
    )
    return pc.replace_with_mask(names, changed, text_array(new).cast(names.type))


def _positions(mask: pa.Array) -> np.ndarray:
    return np.flatnonzero(to_numpy(mask.cast(pa.int8())))


def _sharing_most_pairs(names: pa.Array, typed: str) -> np.ndarray:
    """A shortlist by shared pairs of letters, since comparing a million names properly takes a minute."""
    lowered = pc.utf8_lower(names)
    score = -0.3 * np.abs(to_numpy(pc.utf8_length(lowered)) - len(typed))
    for first in range(0, max(1, len(typed) - 1), 1 + len(typed) // 16):
        score[_positions(pc.match_substring(lowered, typed[first : first + 2]))] += 1
    return np.sort(np.argpartition(score, -_SHORTLIST)[-_SHORTLIST:])
