"""One sequence a line: `entity,time entity,time`, `entity time,entity time` and their kin."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import LazyMHPError, warn
from ...spelling import flag
from ..reading.cascade_syntax import Syntax, detect_syntax, has_time_first
from ..reading.rows import Reading, Rows, make_rows, without_titles
from ..text.decoding import count_line_ends, with_plain_line_ends
from ..text.raw_files import RawFile
from ..text.strings import cut, holds_data, lengths, matches, pick, shown, split, unquoted
from .table import has_usual_header


def recognises(head: bytes, is_whole: bool) -> bool:
    return not has_usual_header(head) and detect_syntax(head) is not None


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    """Yield the rows of a file of cascades, whose separators are detected from its `head`."""
    syntax = detect_syntax(head, is_certain=True)
    if syntax is None:
        raise LazyMHPError(
            f"{reading.label}: its lines are not pairs such as `ann,1.5 bob,2` or `ann 1.5,bob 2`. "
            f"Check {flag('format')}."
        )
    pair = f"{'path/' * syntax.has_paths}entity{syntax.inside}time"
    reading.description = f"cascades, one a line, as `{pair}{syntax.between}{pair}`"
    _warn_of_what_is_assumed(head, syntax, reading)
    n_before = 0
    for lines, numbers in reading.lines(file):
        is_data = holds_data(lines)
        lines, numbers = pick(lines, is_data), numbers[is_data]
        if syntax.after_name:
            names, lines = cut(lines, syntax.after_name)
            names = unquoted(names)
        else:
            names = reading.names_by_position(np.arange(n_before + 1, n_before + len(lines) + 1))
        n_before += len(lines)
        if syntax.has_paths:
            lines = pc.replace_substring_regex(lines, r"^(?:[^\t]*\t){3}", "", max_replacements=1)
        elif syntax.root:
            lines = pc.replace_substring_regex(lines, syntax.root, r"\1")
        yield _rows(lines, numbers, names, syntax, reading)


def _warn_of_what_is_assumed(head: bytes, syntax: Syntax, reading: Reading) -> None:
    if syntax.root:
        warn(
            f"{reading.label}: each line begins with a root that has no time, which is left out. "
            "Give it a time to make it an event."
        )
    if has_time_first(head, syntax):
        warn(
            f"{reading.label}: along each line the names are in order and the times are not. "
            "If the time comes first in each pair, swap them."
        )
    head = with_plain_line_ends(head)
    n_titles = re.match(rb"\n*", without_titles(head)).end()  # type: ignore[union-attr]
    titles = b"\n".join(head.split(b"\n", n_titles)[:n_titles])
    if syntax.inside == " " and (title := re.search(rb"(?m)^[^#%\n].* [\d.]+[ ,]*$", titles)):
        warn(
            f"{reading.locate(count_line_ends(titles[: title.start()]) + 1)}: {shown(title[0].decode())} is "
            "taken for a title. If it is a cascade, move it below a longer one."
        )


def in_pairs(cells: pa.Array, line: np.ndarray, is_odd: np.ndarray) -> tuple[np.ndarray, pa.Array, pa.Array]:
    """Pair up consecutive cells, and return each pair's line, first cell and second cell.

    `line` gives the line of each cell. `is_odd` marks, for each line, those to leave out.
    """
    places = np.flatnonzero(~is_odd[line])[::2]
    return line[places], pick(cells, places), pick(cells, places + 1)


def _rows(lines: pa.Array, numbers: np.ndarray, names: pa.Array, syntax: Syntax, reading: Reading) -> Rows:
    inside = syntax.inside
    pieces, offsets = split(pc.replace_substring(lines, "\t", " "), syntax.between)
    pieces = pc.ascii_trim(pieces, " ")
    line = np.repeat(np.arange(len(lines)), np.diff(offsets))[lengths(pieces) > 0]
    pieces, n_pieces = pick(pieces, lengths(pieces) > 0), np.bincount(line, minlength=len(lines))
    reading.reject(numbers, n_pieces == 0, lambda _: "the line has no events. Add them, or remove the line.")
    form = f"entity{inside}time"
    if syntax.is_flat:
        is_odd = (n_pieces % 2 == 1) | matches(lines, r"(?:.*,)?\s*,\s*[^,\s].*")  # or a cell is empty
        reading.reject_lines(lines, numbers, is_odd, f"is not pairs of `{form}`")
        line, entity, time = in_pairs(pieces, line, is_odd)
        is_pair = np.ones(len(line), bool)
    else:
        entity, time = cut(pieces, inside, reverse=True)
        # A number among the words of a name means that a separator is missing between two pairs.
        is_pair = (lengths(time) > 0) & ~matches(entity, rf".*{inside}[-+.\d]+(?:{inside}.*)?")
        reading.reject_lines(pieces, numbers[line], ~is_pair, f"is not `{form}`")
    if syntax.has_paths:
        entity = pc.replace_substring_regex(entity, "^.*/", "")
    rows = make_rows(numbers[line], sequence=pick(names, line), entity=unquoted(entity), time=time)
    return pick(rows, is_pair)
