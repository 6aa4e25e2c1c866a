"""NetInf, NetRate and InfoPath: lines of `id,name`, a blank line, then `[cascade;]id,time,id,time`."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import text_array
from ...columns.numbering import Numbering
from ...errors import LazyMHPError, warn
from ...spelling import flag
from ..reading.cascade_syntax import detect_syntax, first_lines
from ..reading.rows import Reading, Rows, make_rows, without_titles
from ..text.decoding import with_plain_line_ends
from ..text.raw_files import RawFile
from ..text.strings import cut, holds_data, lengths, mask, matches, pick, repeated, shown, split, unquoted
from . import cascades

_BLANK = r"[\s,;]*"
_SURELY_CASCADE = r"[^,;]*;|\s*\d+\s*,[-+.\deE ]+[,;]\s*\d+\s*,"
_NODE = re.compile(r"\s*(\d+)\s*,(.*)")
_CASCADE = re.compile(r"(?:[^,;]*;)?\s*\d+\s*,\s*[-+.\d][^,;]*(?:[,;]|$)")


def recognises(head: bytes, is_whole: bool) -> bool:
    """Whether the text begins with lines of `id,name`, and a cascade follows the blank line below them."""
    ids: set[str] = set()
    n_plain, follows_blank = 0, False
    for line in without_titles(with_plain_line_ends(head)).decode().split("\n"):
        node = _NODE.fullmatch(line)
        if re.fullmatch(_BLANK, line) or line.startswith(("#", "```")):
            follows_blank = follows_blank or not line.startswith(("#", "```"))
        elif ids and follows_blank and (not node or node[1] in ids or re.match(_SURELY_CASCADE, line)):
            return 2 * n_plain > len(ids) and bool(_CASCADE.match(line))
        elif not node or node[1] in ids:
            return False
        else:
            ids.add(node[1])
            n_plain, follows_blank = n_plain + bool(re.fullmatch('[^,]*|".*"', node[2].strip(", "))), False
    return 2 * n_plain > len(ids) and not is_whole


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    if _lacks_nodes(head):
        yield from cascades.read(file, reading, head)  # the ids are then the names
        return
    reading.has_empty_sequences = True
    reading.description = "a list of nodes, then cascades, as for NetInf, NetRate and InfoPath"
    batches = reading.lines(file)
    ids, names, rest = _read_nodes(batches, reading)
    n_before, are_edges = 0, True
    for lines, numbers in chain([rest], batches):
        is_data = holds_data(lines)
        lines, numbers = pick(lines, is_data), numbers[is_data]
        sequences = reading.names_by_position(np.arange(n_before + 1, n_before + len(lines) + 1))
        n_before += len(lines)
        are_edges = are_edges and _are_edges(lines, ids, len(names))
        has_id = pc.match_substring_regex(lines, "^[^,;]*;")
        if mask(has_id).any():
            own_ids, bodies = cut(lines, ";")
            sequences, lines = pc.if_else(has_id, own_ids, sequences), pc.if_else(has_id, bodies, lines)
        yield _rows(lines, numbers, sequences, ids, names, reading)
    if are_edges and n_before > 1:
        raise LazyMHPError(
            f"{reading.label}: each line below its nodes is a pair of their ids, so this is a network, "
            "which has no times. Give the file of cascades instead."
        )


def _lacks_nodes(head: bytes) -> bool:
    """Whether the file has only the cascades, with no list of nodes above them."""
    if recognises(head, is_whole=False) or all(line.count(",") < 3 for line in first_lines(head)[:2]):
        return False
    syntax = detect_syntax(head, is_certain=True)
    has_gap = re.search(rb"\d[ \t]*\n[ \t]*\n.*\d", with_plain_line_ends(head))
    return syntax is not None and syntax.is_flat and not has_gap


def _are_edges(lines: pa.Array, ids: Numbering, n_nodes: int) -> bool:
    """Whether every line is two ids of listed nodes, as in NetInf's files of networks."""
    if not matches(lines, r"\s*\d+\s*,\s*\d+[\s,]*").all():
        return False
    source, target = cut(pc.ascii_rtrim(lines, ", \t"), ",")
    return bool((ids.number(pa.concat_arrays([source, target])) < n_nodes).all())


def _read_nodes(
    batches: Iterator[tuple[pa.Array, np.ndarray]], reading: Reading
) -> tuple[Numbering, pa.Array, tuple[pa.Array, np.ndarray]]:
    """Read the list of nodes. Return their ids, their names, and the rest of the batch where it ends."""
    ids, names, follows_blank = Numbering(), [], False
    for lines, numbers in batches:
        rows = np.flatnonzero(holds_data(lines))
        blanks_so_far = np.cumsum(matches(lines, _BLANK)) + follows_blank
        is_after_blank = np.diff(blanks_so_far[rows], prepend=0) > 0
        follows_blank = bool(blanks_so_far[-1] > (blanks_so_far[rows[-1]] if len(rows) else 0))
        nodes = pc.ascii_rtrim(pick(lines, rows), ", \t")
        own_ids, own_names = cut(nodes, ",")
        own_names = unquoted(own_names)
        positions = np.arange(len(ids), len(ids) + len(rows))
        is_other = (ids.number(own_ids) != positions) | ~mask(pc.match_substring(nodes, ","))
        # A blank line ends the list, unless the list plainly goes on after it.
        is_after_blank &= positions > 0
        is_other |= is_after_blank & matches(nodes, f"(?:{_SURELY_CASCADE}).*")
        end = int(np.argmax(is_other)) if is_other.any() else len(rows)
        names.append(pc.if_else(pc.is_in(own_names, value_set=text_array([""])), own_ids, own_names)[:end])
        if end == len(rows):
            continue
        if not is_after_blank[end]:
            raise LazyMHPError(
                f"{reading.locate(numbers[rows[end]])}: {shown(nodes[end])} is not `id,name` with an id of "
                "its own. Correct it, or put a blank line between the nodes and the cascades."
            )
        all_names = pa.concat_arrays(names)
        if (n_shared := len(all_names) - len(pc.unique(all_names))) > 0:
            warn(f"{reading.label}: {n_shared:,} of its nodes repeat a name, and are merged by name.")
        return ids, all_names, (lines[rows[end] :], numbers[rows[end] :])
    raise LazyMHPError(
        f"{reading.label}: it looks like NetInf's list of nodes, but no blank line and cascades follow. If "
        f"it is a table, name its columns with {flag('sequence_col')}, {flag('entity_col')} and "
        f"{flag('time_col')}."
    )


def _rows(
    lines: pa.Array,
    numbers: np.ndarray,
    sequences: pa.Array,
    ids: Numbering,
    names: pa.Array,
    reading: Reading,
) -> Rows:
    # The first releases of NetInf put a semicolon between pairs.
    lines = pc.ascii_rtrim(pc.replace_substring(lines, ";", ","), ", \t")
    cells, offsets = split(lines, ",")
    cells, counts = pc.ascii_trim_whitespace(cells), np.diff(offsets)
    is_empty, is_odd = lengths(lines) == 0, counts % 2 == 1
    reading.reject_lines(lines, numbers, is_odd & ~is_empty, "is not pairs of `id,time`")
    line, node_ids, time = cascades.in_pairs(cells, np.repeat(np.arange(len(lines)), counts), is_odd)
    node = ids.number(node_ids)
    is_known = node < len(names)
    fix = "is not in the list. Add it there."
    reading.reject(numbers[line], ~is_known, lambda at: f"the node {shown(node_ids[at])} {fix}")
    line, entity, time = line[is_known], pick(names, node[is_known]), pick(time, is_known)
    if is_empty.any():  # a cascade's id with nothing after it
        nothing = repeated("", int(is_empty.sum()))
        line = np.append(line, np.flatnonzero(is_empty))
        entity, time = pa.concat_arrays([entity, nothing]), pa.concat_arrays([time, nothing])
    return make_rows(numbers[line], sequence=pick(sequences, line), entity=entity, time=time)
