"""NetInf, NetRate and InfoPath: lines of `id,name`, a blank line, then `[cascade;]id,time,id,time`."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import LazyMHPError, warn
from ..numbering import Numbering
from ..reading import Reading, Rows, make_rows
from ..sources import RawFile
from ..texts import cut, holds_data, mask, matches, pick, shown, split, texts

_NODE = r"\s*\d+\s*,.*"
_BLANK = r"[\s,;]*"
_CASCADE = re.compile(r"([^,;]*;)?\s*\d+\s*,\s*[-+.\d][^,;]*([,;]|$)")


def recognises(head: bytes, is_whole: bool) -> bool:
    text = re.sub(r"(?m)^(#|```).*\n", "", head.decode().replace("\r\n", "\n").replace("\r", "\n")).lstrip()
    blank = re.search(r"\n[ \t,;]*\n", text)
    nodes = text[: blank.start() if blank else -1].split("\n")
    if not all(re.fullmatch(_NODE, node) for node in nodes):
        return False
    is_list = len({node.partition(",")[0] for node in nodes}) == len(nodes)
    if not is_list or 2 * sum("," not in node.partition(",")[2].strip(", ") for node in nodes) <= len(nodes):
        return False
    rest = text[blank.end() :].lstrip() if blank else ""
    return bool(_CASCADE.match(rest.partition("\n")[0])) if rest else not is_whole


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    reading.description = "a list of nodes, then cascades, as for NetInf, NetRate and InfoPath"
    batches = reading.lines(file)
    ids, names, rest = _read_nodes(batches, reading)
    n_before = 0
    for lines, numbers in chain([rest], batches):
        is_data = holds_data(lines)
        lines, numbers = pick(lines, is_data), numbers[is_data]
        sequences = reading.names_by_position(np.arange(n_before + 1, n_before + len(lines) + 1))
        n_before += len(lines)
        has_id = pc.match_substring_regex(lines, "^[^,;]*;")
        if mask(has_id).any():
            own_ids, bodies = cut(lines, ";")
            sequences, lines = pc.if_else(has_id, own_ids, sequences), pc.if_else(has_id, bodies, lines)
        yield _rows(lines, numbers, sequences, ids, names, reading)


def _read_nodes(
    batches: Iterator[tuple[pa.Array, np.ndarray]], reading: Reading
) -> tuple[Numbering, pa.Array, tuple[pa.Array, np.ndarray]]:
    """The ids, the name of each, and the lines that follow the list in its last batch."""
    ids, names = Numbering(), []
    for lines, numbers in batches:
        is_node = holds_data(lines)
        is_end = matches(lines, _BLANK) & ((np.cumsum(is_node) > 0) | (len(ids) > 0))
        end = int(np.argmax(is_end)) if is_end.any() else len(lines)
        nodes, node_lines = pick(lines[:end], is_node[:end]), numbers[:end][is_node[:end]]
        own_ids, own_names = cut(pc.ascii_rtrim(nodes, ", \t"), ",")
        expected = np.arange(len(ids), len(ids) + len(nodes))
        is_bad = (ids.number(own_ids) != expected) | ~mask(pc.match_substring(nodes, ","))
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise LazyMHPError(
                f"{reading.place(node_lines[row])}: {shown(nodes[row])} is not `id,name` with an id of its "
                "own. Correct it, or put a blank line between the nodes and the cascades."
            )
        names.append(pc.if_else(pc.is_in(own_names, value_set=texts([""])), own_ids, own_names))
        if is_end.any():
            all_names = pa.concat_arrays(names)
            if (n_shared := len(all_names) - len(pc.unique(all_names))) > 0:
                warn(f"{reading.label}: {n_shared:,} of its nodes repeat a name, and are merged by name.")
            return ids, all_names, (lines[end:], numbers[end:])
    raise LazyMHPError(
        f"{reading.label}: it looks like NetInf's list of nodes, but no blank line and cascades follow. "
        "If it is a table, name its columns with --sequence-col, --entity-col and --time-col."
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
    is_odd = counts % 2 == 1
    reading.reject(numbers, is_odd, lambda at: f"{shown(lines[at])} is not pairs of `id,time`. Correct it.")
    n_pairs = np.where(is_odd, 0, counts // 2)
    line = np.repeat(np.arange(len(lines)), n_pairs)
    places = offsets[line] + 2 * (np.arange(len(line)) - (np.cumsum(n_pairs) - n_pairs)[line])
    node_ids = pick(cells, places)
    node = ids.number(node_ids)
    is_known = node < len(names)
    reading.reject(
        numbers[line],
        ~is_known,
        lambda at: f"the node {shown(node_ids[at])} is not in the list. Add it there.",
    )
    line, places = line[is_known], places[is_known]
    entity, time = pick(names, node[is_known]), pick(cells, places + 1)
    return make_rows(numbers[line], sequence=pick(sequences, line), entity=entity, time=time)
