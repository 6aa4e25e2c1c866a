"""Rows of text cells, from delimited text or from a sheet."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import text_array, text_from_buffers
from ...kernels.text import Splitter
from . import limits
from .strings import pick

_UNIT_SEPARATOR = b"\x1f"  # stands in for a delimiter of several bytes


@dataclass(frozen=True)
class Cells:
    """Rows of text cells, none of them blank. Every field but `text` has one entry for each row."""

    text: pa.Array  # all the cells, row after row
    first: np.ndarray  # for each row, the position in `text` of its first cell
    count: np.ndarray  # its number of cells
    filled: np.ndarray  # the same, less the empty ones at its end
    line: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, rows: np.ndarray | slice) -> "Cells":
        return Cells(self.text, self.first[rows], self.count[rows], self.filled[rows], self.line[rows])

    def column(self, index: int) -> pa.Array:
        return pick(self.text, self.first + index)

    def row(self, row: int) -> list[str]:
        return self.text.slice(self.first[row], min(self.count[row], limits.COLUMNS + 1)).to_pylist()


def split_cells(blocks: Iterable[bytes], delimiter: str, width: int = 0) -> Generator[Cells, None, None]:
    """Split blocks of whole lines into cells. `width`, if known, helps to tell comments and stray quotes."""
    separator = delimiter.encode()
    splitter = Splitter(
        (separator if len(separator) == 1 else _UNIT_SEPARATOR)[0], width, limits.QUOTED_CELL_BYTES
    )
    held, lines_before = b"", 0
    for block in chain(filter(None, blocks), [b""]):
        text = held + (block if len(separator) == 1 else block.replace(separator, _UNIT_SEPARATOR))
        if not text:
            break
        is_last = not block or len(text) > 2 * limits.LINE_BYTES
        cells, offsets = np.empty(len(text), np.uint8), np.empty(len(text) + 2, np.int32)
        rows = np.empty((len(text) // 2 + 1, 4), np.int32)
        n_rows, n_cells, n_bytes, n_lines = splitter.split(text, is_last, cells, offsets, rows)
        if n_rows:
            first, count, filled, line = rows[:n_rows].T
            column = text_from_buffers(cells[: offsets[n_cells]], offsets[: n_cells + 1])
            if len(separator) > 1 and b'"' in text:
                column = pc.replace_substring(column, _UNIT_SEPARATOR, separator)
            yield Cells(column, first, count, filled, line.astype(np.int64) + lines_before + 1)
        held, lines_before = text[n_bytes:], lines_before + n_lines


def cells_of(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Cells:
    """Make `Cells` from rows whose last cell is filled, padding them to one width."""
    filled = np.array([len(row) for row in rows])
    width = int(filled.max())
    text = text_array(cell for row in rows for cell in (*row, *[""] * (width - len(row))))
    return Cells(text, np.arange(len(rows)) * width, np.full(len(rows), width), filled, np.array(lines))
