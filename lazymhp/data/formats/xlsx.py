"""Excel workbooks."""

import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from ...errors import LazyMHPError, first_line
from ...spelling import flag
from ..reading.header import find_layout
from ..reading.rows import Reading, Rows
from ..text.cells import Cells, cells_of
from ..text.raw_files import RawFile
from ..text.scratch import scratch_file
from ..text.strings import shown
from .table import grid_rows

# Bounds the memory that a batch takes while its cells are Python strings.
_CELLS_IN_BATCH = 500_000
# The difference between the serial dates of Excel's 1900 and 1904 systems.
_DAYS_TO_1904 = 1462
_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# How much of each part of a workbook is searched for namespaces, which stand at its top.
_TOP_BYTES = 1 << 20
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
# Excel's own limit.
_ROWS_IN_SHEET = 1 << 20


def read(file: RawFile, reading: Reading) -> Iterator[Rows]:
    import openpyxl

    reading.row_word = "row"
    with file.on_disk() as source, ExitStack() as stack:
        with _explained(reading.label):
            stream = _transitional(stack.enter_context(open(source.path, "rb")), stack)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        reading.excel_days_missing = _DAYS_TO_1904 * (book.epoch.year == 1904)
        sheet = _choose_sheet(book.worksheets, reading)
        yield from grid_rows(_batches(sheet, reading.label), reading, f"the sheet {shown(sheet.title)}")


def _transitional(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Return the workbook, or for a Strict one a copy with the namespaces that openpyxl knows."""
    with zipfile.ZipFile(stream) as book:
        with book.open("_rels/.rels") as relations:
            if _STRICT not in relations.read(_TOP_BYTES):
                return stream
        copy, path = stack.enter_context(scratch_file())
        with zipfile.ZipFile(copy, "w") as renamed:
            for name in book.namelist():
                with book.open(name) as old, renamed.open(name, "w", force_zip64=True) as new:
                    new.write(re.sub(_STRICT + rb"(\w+)/", _TRANSITIONAL, old.read(_TOP_BYTES)))
                    shutil.copyfileobj(old, new)
    copy.flush()
    return stack.enter_context(open(path, "rb"))


def _choose_sheet(sheets: list[Any], reading: Reading) -> Any:
    """Return the sheet that the user named, or else the one whose header names the most roles."""
    wanted = reading.options.sheet
    if wanted is not None:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).casefold()]
        found = found or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    elif len(sheets) == 1:
        found = sheets
    else:
        scores = {}
        for sheet, head in [(sheet, next(_batches(sheet, reading.label, 250), None)) for sheet in sheets]:
            if head:
                scores[sheet] = find_layout(head, reading.options, reading.label).score
        found = [sheet for sheet, score in scores.items() if score == max(scores.values())] or sheets[:1]
    if len(found) != 1:
        cause = "more than one sheet could hold the events" if found else "there is no such sheet"
        titles = ", ".join(shown(sheet.title) for sheet in (found or sheets)[:20])
        raise LazyMHPError(f"{reading.label}: {cause}. Add {flag('sheet')} with one of {titles}.")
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


def _text(value: Any) -> str:
    if isinstance(value, str):
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value).strip(" \t\r\n")
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else value.isoformat() if isinstance(value, time) else str(value)


@contextmanager
def _explained(label: str) -> Iterator[None]:
    """Turn openpyxl's errors into a message for the user, and silence its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged workbook
        raise LazyMHPError(
            f"{label}: it cannot be read as an Excel workbook ({first_line(error)}). Save it as xlsx or CSV."
        ) from None
