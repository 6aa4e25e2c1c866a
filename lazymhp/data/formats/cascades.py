"""One sequence a line: `entity,time entity,time` or `entity time,entity time`, perhaps after `name<TAB>`."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import LazyMHPError, warn
from ..decoding import with_plain_line_ends
from ..reading import Reading, Rows, make_rows, without_titles
from ..sources import RawFile
from ..texts import cut, holds_data, lengths, matches, pick, shown, split

# (inside a pair, between pairs)
_SPELLINGS = [(",", " "), (" ", ","), (":", " "), (",", ";"), (" ", ";")]
_ROOT = r"\s*[^\s,]+\s+([^\s,]+\s+[^\s,]+\s*(?:,|$))"
_TIME = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|\d{4}-\d\d-\d\d(?:T[\d:.+Z-]+)?")


def first_lines(head: bytes) -> list[str]:
    lines = (line.strip() for line in without_titles(with_plain_line_ends(head)).decode().split("\n"))
    return [line for line in lines if line and not re.match(r"[#%](\s|$)|```", line)][:200]


def _pairs_in(line: str, inside: str, between: str) -> tuple[int, int]:
    """How many of the line's first pieces are a name and a time, and how many are not."""
    pieces = [piece.strip() for piece in line.replace("\t", " ").split(between, 50)[:50]]
    pairs = [piece.partition(inside) for piece in pieces if piece]
    good = sum(bool(name and _TIME.fullmatch(time.strip())) for name, _, time in pairs)
    return good, len(pairs) - good


def spelling_of(head: bytes, *, is_certain: bool = False) -> tuple[str, str, bool] | None:
    """The two separators and whether lines begin with a name, if these are cascades."""
    lines = first_lines(head)
    best, best_count = None, 0
    # A single tab, where spaces separate the pairs, can only end a name.
    is_named = all(line.count("\t") == 1 for line in lines) and any(" " in line for line in lines)
    for has_name in (True,) if is_named else (False, True):
        bodies = [line.partition("\t")[2] for line in lines] if has_name else lines
        if not has_name and _has_roots(head):
            bodies = [re.sub(f"^{_ROOT}", r"\1", line) for line in lines]
        for inside, between in _SPELLINGS:
            counts = [_pairs_in(body, inside, between) for body in bodies]
            n_good, n_bad = sum(good for good, _ in counts), sum(bad for _, bad in counts)
            n_clean = sum(good > 0 and bad == 0 for good, bad in counts)
            # Lines of one pair each are a table of two columns, for all that can be told.
            has_pairs = any(good > 1 and bad == 0 for good, bad in counts) and n_good > 2 * n_bad
            is_likely = has_pairs and 2 * n_clean >= len(lines) - 1
            if (is_likely or is_certain) and n_good + n_clean > best_count:
                best, best_count = (inside, between, has_name), n_good + n_clean
    return best


def _has_roots(head: bytes) -> bool:
    """Some published sets begin each line with `root entity time`. No other pair then has three words."""
    lines = first_lines(head)
    n_roots = sum(bool(re.match(_ROOT, line)) for line in lines)
    others = (piece for line in lines for piece in line.split(",", 50)[1:50])
    return n_roots > 0.9 * len(lines) and all(len(piece.split()) <= 2 for piece in others)


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    spelling = spelling_of(head) or spelling_of(head, is_certain=True)
    if spelling is None:
        raise LazyMHPError(
            f"{reading.label}: its lines are not pairs such as `ann,1.5 bob,2` or `ann 1.5,bob 2`. "
            "Check --format."
        )
    inside, between, has_name = spelling
    reading.description = f"cascades, one a line, as `entity{inside}time{between}entity{inside}time`"
    has_roots = (inside, between, has_name) == (" ", ",", False) and _has_roots(head)
    if has_roots:
        warn(
            f"{reading.label}: each line begins with a root that has no time, which is left out. "
            "Give it a time to make it an event."
        )
    n_before = 0
    for lines, numbers in reading.lines(file):
        is_data = holds_data(lines)
        lines, numbers = pick(lines, is_data), numbers[is_data]
        if has_name:
            names, lines = cut(lines, "\t")
        else:
            names = reading.names_by_position(np.arange(n_before + 1, n_before + len(lines) + 1))
        n_before += len(lines)
        if has_roots:
            lines = pc.replace_substring_regex(lines, rf"^{_ROOT}", r"\1")
        yield _rows(lines, numbers, names, spelling, reading)


def _rows(
    lines: pa.Array, numbers: np.ndarray, names: pa.Array, spelling: tuple[str, str, bool], reading: Reading
) -> Rows:
    inside, between, _ = spelling
    pairs, offsets = split(pc.replace_substring(lines, "\t", " "), between)
    pairs = pc.ascii_trim(pairs, " ")
    line = np.repeat(np.arange(len(lines)), np.diff(offsets))[lengths(pairs) > 0]
    pairs = pick(pairs, lengths(pairs) > 0)
    is_lone = np.bincount(line, minlength=len(lines)) == 0
    reading.reject(numbers, is_lone, lambda _: "the line has no events. Add them, or remove the line.")
    entity, time = cut(pairs, inside, reverse=True)
    # A number among the words of a name means that a separator is missing between two pairs.
    is_pair = (lengths(time) > 0) & ~matches(entity, rf".*{inside}[-+.\d]+(?:{inside}.*)?")
    form = f"entity{inside}time"
    reading.reject(numbers[line], ~is_pair, lambda at: f"{shown(pairs[at])} is not `{form}`. Correct it.")
    rows = make_rows(numbers[line], sequence=pick(names, line), entity=entity, time=time)
    return pick(rows, is_pair)
