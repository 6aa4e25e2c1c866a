"""One sequence a line: `entity,time entity,time`, `entity time,entity time` and their kin."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import LazyMHPError, warn
from ...spelling import flag
from ..reading.cascade_spelling import Spelling, has_time_first, spelling_of
from ..reading.rows import Reading, Rows, make_rows, without_titles
from ..text.decoding import count_line_ends, with_plain_line_ends
from ..text.raw_files import RawFile
from ..text.texts import cut, holds_data, lengths, matches, pick, shown, split, unquoted
from .table import has_usual_header


def recognises(head: bytes, is_whole: bool) -> bool:
    return not has_usual_header(head) and spelling_of(head) is not None


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    spelling = spelling_of(head, is_certain=True)
    if spelling is None:
        raise LazyMHPError(
            f"{reading.label}: its lines are not pairs such as `ann,1.5 bob,2` or `ann 1.5,bob 2`. "
            f"Check {flag('format')}."
        )
    pair = f"{'path/' * spelling.has_paths}entity{spelling.inside}time"
    reading.description = f"cascades, one a line, as `{pair}{spelling.between}{pair}`"
    _warn_of_what_is_assumed(head, spelling, reading)
    n_before = 0
    for lines, numbers in reading.lines(file):
        is_data = holds_data(lines)
        lines, numbers = pick(lines, is_data), numbers[is_data]
        if spelling.after_name:
            names, lines = cut(lines, spelling.after_name)
            names = unquoted(names)
        else:
            names = reading.names_by_position(np.arange(n_before + 1, n_before + len(lines) + 1))
        n_before += len(lines)
        if spelling.has_paths:
            lines = pc.replace_substring_regex(lines, r"^(?:[^\t]*\t){3}", "", max_replacements=1)
        elif spelling.root:
            lines = pc.replace_substring_regex(lines, spelling.root, r"\1")
        yield _rows(lines, numbers, names, spelling, reading)


def _warn_of_what_is_assumed(head: bytes, spelling: Spelling, reading: Reading) -> None:
    if spelling.root:
        warn(
            f"{reading.label}: each line begins with a root that has no time, which is left out. "
            "Give it a time to make it an event."
        )
    if has_time_first(head, spelling):
        warn(
            f"{reading.label}: along each line the names are in order and the times are not. "
            "If the time comes first in each pair, swap them."
        )
    head = with_plain_line_ends(head)
    n_titles = re.match(rb"\n*", without_titles(head)).end()  # type: ignore[union-attr]
    titles = b"\n".join(head.split(b"\n", n_titles)[:n_titles])
    if spelling.inside == " " and (title := re.search(rb"(?m)^[^#%\n].* [\d.]+[ ,]*$", titles)):
        warn(
            f"{reading.place(count_line_ends(titles[: title.start()]) + 1)}: {shown(title[0].decode())} is "
            "taken for a title. If it is a cascade, move it below a longer one."
        )


def in_pairs(cells: pa.Array, line: np.ndarray, is_odd: np.ndarray) -> tuple[np.ndarray, pa.Array, pa.Array]:
    """Each pair's line and its two cells. `line` is for each cell, and `is_odd` for each line."""
    places = np.flatnonzero(~is_odd[line])[::2]
    return line[places], pick(cells, places), pick(cells, places + 1)


def _rows(
    lines: pa.Array, numbers: np.ndarray, names: pa.Array, spelling: Spelling, reading: Reading
) -> Rows:
    inside = spelling.inside
    pieces, offsets = split(pc.replace_substring(lines, "\t", " "), spelling.between)
    pieces = pc.ascii_trim(pieces, " ")
    line = np.repeat(np.arange(len(lines)), np.diff(offsets))[lengths(pieces) > 0]
    pieces, n_pieces = pick(pieces, lengths(pieces) > 0), np.bincount(line, minlength=len(lines))
    reading.reject(numbers, n_pieces == 0, lambda _: "the line has no events. Add them, or remove the line.")
    form = f"entity{inside}time"
    if spelling.is_flat:
        is_odd = (n_pieces % 2 == 1) | matches(lines, r"(?:.*,)?\s*,\s*[^,\s].*")  # or a cell is empty
        reading.reject_lines(lines, numbers, is_odd, f"is not pairs of `{form}`")
        line, entity, time = in_pairs(pieces, line, is_odd)
        is_pair = np.ones(len(line), bool)
    else:
        entity, time = cut(pieces, inside, reverse=True)
        # A number among the words of a name means that a separator is missing between two pairs.
        is_pair = (lengths(time) > 0) & ~matches(entity, rf".*{inside}[-+.\d]+(?:{inside}.*)?")
        reading.reject_lines(pieces, numbers[line], ~is_pair, f"is not `{form}`")
    if spelling.has_paths:
        entity = pc.replace_substring_regex(entity, "^.*/", "")
    rows = make_rows(numbers[line], sequence=pick(names, line), entity=unquoted(entity), time=time)
    return pick(rows, is_pair)
