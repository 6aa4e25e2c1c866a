"""Rows that each stand for a number of events."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_numpy
from ...spelling import flag
from ..text import limits
from ..text.strings import matches, pick
from ..times.numerals import scatter

# Bounds the memory that expanding large counts takes.
_ROWS_AT_ONCE = 1 << 20
_WHOLE = r"\+?(?:\d+(?:[.,]0{1,2}|[.,]0{4,})?|\d{1,3}(?:[., '\x{a0}\x{202f}]\d{3})+)"


def read_counts(column: pa.Array) -> np.ndarray:
    """Parse counts, giving NaN for all but whole numbers of 0 or more, and for the ambiguous `1.000`."""
    text = pc.utf8_trim_whitespace(column)
    is_whole = matches(text, _WHOLE) & ~matches(text, r"\d{1,3}\.\d{3}")
    digits = pc.replace_substring_regex(pick(text, is_whole), r"[.,](?:0{1,2}|0{4,})$|\D", "")
    return scatter(to_numpy(digits.cast(pa.float64())), is_whole, np.nan)


def explain_count(count: float) -> str:
    if count > limits.COUNT:
        return f"is above the limit of {limits.COUNT:,} events for one row. Check {flag('count_col')}."
    return "is not a whole number of 0 or more, in plain digits. Correct it."


def repeated_rows(rows: pa.RecordBatch, counts: np.ndarray) -> Iterator[pa.RecordBatch]:
    """Yield batches with each row repeated by its count. A count of 0 keeps one row, for its window."""
    ends = np.cumsum(np.maximum(counts, 1))
    for first in range(0, int(ends[-1]), _ROWS_AT_ONCE):
        events = np.arange(first, min(first + _ROWS_AT_ONCE, ends[-1]))
        yield pick(rows, np.searchsorted(ends, events, "right"))
