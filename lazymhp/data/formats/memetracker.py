"""Raw Memetracker records: a page (P), its time (T), its quotes (Q) and its links (L), one a line.

Each quote is an event of the page's host, in the sequence of that quote.
"""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import text_array
from ..reading.rows import Reading, Rows, make_rows
from ..text.raw_files import RawFile
from ..text.strings import holds_data, lengths, mask, pick, unquoted

_HOST = r"^(?:[A-Za-z][\w+.-]*://)?(?:[^/?#@]*@)?(?P<host>[^/?#:\s]*)"


def recognises(head: bytes, is_whole: bool) -> bool:
    return bool(re.search(rb"(^|[\r\n])P[\t ]+\S+[\t ]*[\r\n]+T[\t ]+\d[^\t\r\n]*\t*[\r\n]", head[:100_000]))


def hosts(urls: pa.Array) -> pa.Array:
    return pc.extract_regex(urls, _HOST).field("host")


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    reading.description = "Memetracker records; sequence = the Q text, entity = the host of P, time = T"
    # The P and T lines of the record that the last batch left open.
    held, held_numbers = text_array([]), np.empty(0, np.int64)
    for lines, numbers in reading.lines(file):
        lines, numbers = pa.concat_arrays([held, lines]), np.append(held_numbers, numbers)
        is_tagged = mask(pc.match_substring_regex(lines, r"^[PTQL](?:\s|$)"))
        is_page, is_time, is_quote = (mask(pc.starts_with(lines, tag)) & is_tagged for tag in "PTQ")
        rows = np.arange(len(lines))
        page, time = (np.maximum.accumulate(np.where(flags, rows, -1)) for flags in (is_page, is_time))
        # A second T belongs to a record that has lost its P, not to the page before.
        times_so_far = np.cumsum(is_time)
        is_placed = (page >= 0) & (times_so_far - times_so_far[page] == 1)
        is_stray = ~is_tagged & holds_data(lines)
        reading.reject_lines(lines, numbers, is_stray, "does not begin with P, T, Q or L")
        reading.reject_lines(lines, numbers, is_quote & ~is_placed, "has no P line and T line above it")
        values = unquoted(pc.ascii_trim_whitespace(pc.utf8_slice_codeunits(lines, 1, 2**30)))
        quotes = np.flatnonzero(is_quote & is_placed & (lengths(values) > 0))
        yield make_rows(
            numbers[time[quotes]],
            sequence=pick(values, quotes),
            entity=hosts(pick(values, page[quotes])),
            time=pick(values, time[quotes]),
        )
        still_open = np.flatnonzero((is_page | is_time) & (rows >= page[-1]))[-3:]
        held, held_numbers = pick(lines, still_open), numbers[still_open]
