"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import numpy as np

from ...errors import LazyMHPError, first_line
from ..reading.header import find_layout
from ..reading.rows import Reading, Rows
from ..text.cells import Cells, cells_of
from ..text.raw_files import RawFile
from ..text.texts import shown
from .table import table_rows

_CELLS_IN_BATCH = 500_000
_ROWS_IN_SHEET = 1 << 20


def read(file: RawFile, reading: Reading) -> Iterator[Rows]:
    import openpyxl

    reading.row_word = "row"
    with file.on_disk() as source, open(source.path, "rb") as stream:
        with _explained(reading.label):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheet = _choose_sheet(book.worksheets, reading)
        batches = _batches(sheet, reading.label)
        if (first := next(batches, None)) is None:
            return
        layout = find_layout(first, reading.options, reading.label)
        # A cell keeps its place in a sheet, so no row is too short or too long.
        fitted = (_fitted(cells, layout.width) for cells in chain([first], batches))
        yield from table_rows(fitted, layout, reading, f"the sheet {shown(sheet.title)}")


def _choose_sheet(sheets: list[Any], reading: Reading) -> Any:
    wanted = reading.options.sheet
    if wanted is not None:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).casefold()]
        found = found or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    elif len(sheets) == 1:
        found = sheets
    else:
        heads = [(sheet, next(_batches(sheet, reading.label, 250), None)) for sheet in sheets]
        scores = [
            (sheet, find_layout(head, reading.options, reading.label).score) for sheet, head in heads if head
        ]
        found = [sheet for sheet, score in scores if score == max(score for _, score in scores)] or sheets[:1]
    if len(found) != 1:
        cause = "more than one sheet could hold the events" if found else "there is no such sheet"
        titles = ", ".join(shown(sheet.title) for sheet in (found or sheets)[:20])
        raise LazyMHPError(f"{reading.label}: {cause}. Add --sheet with one of {titles}.")
    return found[0]


def _batches(sheet: Any, label: str, limit: int = _ROWS_IN_SHEET) -> Iterator[Cells]:
    sheet.reset_dimensions()  # many programs write a wrong size, which would cut rows off
    numbered = enumerate(islice(sheet.iter_rows(values_only=True), limit), 1)
    while True:
        rows, lines, width = [], [], 0
        with _explained(label):
            for line, values in numbered:
                row = [_text(value) for value in values]
                while row and not row[-1]:
                    row.pop()
                if row:
                    rows.append(row)
                    lines.append(line)
                    width = max(width, len(row))
                if len(rows) * width > _CELLS_IN_BATCH:
                    break
        if not rows:
            return
        yield cells_of(rows, lines)


def _fitted(cells: Cells, width: int) -> Cells:
    if cells.count[0] < width:
        rows = [[*cells.row(row), *[""] * (width - cells.count[0])] for row in range(len(cells))]
        cells = cells_of(rows, cells.line.tolist())
    return replace(cells, count=np.full(len(cells), width))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(" \t")
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else value.isoformat() if isinstance(value, time) else str(value)


@contextmanager
def _explained(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged workbook
        raise LazyMHPError(
            f"{label}: it cannot be read as an Excel workbook ({first_line(error)}). Save it as xlsx or CSV."
        ) from None
