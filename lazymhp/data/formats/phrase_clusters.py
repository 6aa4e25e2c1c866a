"""Memetracker's phrase clusters: a cluster's line, its phrases after one tab, their pages after two.

Each page is an event of its host, in the sequence of the cluster's id.
"""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import text_array
from ..reading.rows import Reading, Rows, make_rows
from ..text.raw_files import RawFile
from ..text.strings import holds_data, matches, pick
from .memetracker import hosts

_CLUSTER = r"\d+\t\d+\t[^\t]*\t(?P<id>\d+)\s*"
_PAGE = r"\t\t(?P<time>[^\t]*)\t\d+\t[A-Z]\t(?P<url>[^\t]*)\s*"
_PHRASE_OR_LEGEND = r"\t\d+\t\d+\t.*|format:\s*|(?:\t*<\w+>)+\s*"


def recognises(head: bytes) -> bool:
    return bool(re.search(rb"[\r\n]\t\d+\t\d+\t[^\r\n]*[\r\n]+\t\t\d[^\t\r\n]*\t\d+\t[BM]\t", head[:100_000]))


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    reading.description = "Memetracker clusters; sequence = ClId, entity = the host of Url, time = Tm"
    open_cluster = text_array([""])
    for lines, numbers in reading.lines(file):
        is_page, is_cluster = matches(lines, _PAGE), matches(lines, _CLUSTER)
        is_bad = holds_data(lines) & ~(is_page | is_cluster | matches(lines, _PHRASE_OR_LEGEND))
        reading.reject_lines(lines, numbers, is_bad, "is not a cluster, a phrase or a page")
        # A damaged cluster's pages must not fall to the cluster before it.
        is_head = is_cluster | (is_bad & matches(lines, r"\d.*"))
        ids = pc.replace_substring_regex(pick(lines, is_head), f"^(?:{_CLUSTER}|.*)$", r"\1")
        ids = pa.concat_arrays([open_cluster, ids])
        cluster, open_cluster = pick(ids, np.cumsum(is_head)[is_page]), ids[-1:]
        pages = pc.extract_regex(pick(lines, is_page), _PAGE)
        entity = hosts(pages.field("url"))
        yield make_rows(numbers[is_page], sequence=cluster, entity=entity, time=pages.field("time"))
