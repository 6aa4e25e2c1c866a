"""JSON with a bare array for each row: in one outer array, or one to a line. The first may be a header."""

import re
from collections.abc import Iterator

from ..reading.json_records import as_text, records
from ..reading.roles import check_width
from ..reading.rows import Reading, Rows
from ..text.cells import Cells, cells_of
from ..text.raw_files import RawFile
from .table import grid_rows

_ROW = rb'\[\s*(?:"|-?\d|null|true|false)'
_IN_ARRAY = re.compile(rb"\s*\[\s*" + _ROW)
_IN_LINES = re.compile(rb"\s*" + _ROW + rb"[^\n\r]*,[^\n\r]*\],?\s*(?:\[|$)")
# Bounds the memory that a batch takes while its cells are Python strings.
_CELLS_IN_BATCH = 200_000


def recognises(head: bytes) -> bool:
    return bool(_IN_ARRAY.match(head) or _IN_LINES.match(head))


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    yield from grid_rows(_batches(file, reading, bool(_IN_ARRAY.match(head))), reading, "JSON arrays")


def _batches(file: RawFile, reading: Reading, is_wrapped: bool) -> Iterator[Cells]:
    """Yield the arrays as batches of cells. They are numbered as rows, since several may share a line."""
    reading.row_word = "row"
    numbered = enumerate(records(reading.text(file), reading, list, may_be_wrapped=is_wrapped), 1)
    while True:
        rows, lines, width = [], [], 0
        for number, (_, values) in numbered:
            check_width(len(values), reading.label)
            if any(row := [as_text(value) or "" for value in values]):
                rows.append(row)
                lines.append(number)
                width = max(width, len(row))
            if len(rows) * width > _CELLS_IN_BATCH:
                break
        if not rows:
            return
        yield cells_of(rows, lines)
