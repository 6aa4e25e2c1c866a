"""Delimited text, with or without a header."""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ...errors import LazyMHPError
from ...units import plural
from ..background import in_background
from ..cells import Cells, split_cells
from ..columns import choose_columns
from ..layout import Layout, find_layout
from ..reading import Reading, Rows, make_rows
from ..sources import RawFile
from ..texts import joined, mask, pick, shown, texts

# Where several fit, the earlier wins: a TSV may hold many commas, and a CSV many spaces.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? in set.*|```")  # of SQL shells and Markdown


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    delimiter, layout = sniff(head, reading)
    kind = f"a table separated by {DELIMITERS.get(delimiter, repr(delimiter))}"
    reading.favours_decimal_comma = delimiter == ";"
    batches = split_cells(reading.blocks(file), delimiter, layout.width)
    with in_background(batches) if file.is_large() else closing(batches) as cells:
        yield from table_rows(cells, layout, reading, kind)


def sniff(head: bytes, reading: Reading) -> tuple[str, Layout]:
    hint = re.match(rb'"?sep=([\t -~])"?[,;]*[\r\n]', head)  # a first line that Excel obeys
    given = reading.options.delimiter or (hint and hint[1].decode().strip('"'))
    best: tuple[tuple[int, ...], str, Layout] | None = None
    for delimiter in [given] if given else DELIMITERS:
        cells = next(split_cells([head], delimiter), None) if given or delimiter.encode() in head else None
        if cells is None:
            continue
        if delimiter == " " and best is not None and best[0][0]:
            break
        layout = find_layout(cells, reading.options, reading.label, is_spaced=delimiter == " ")
        rank = (layout.score, layout.width > 1, layout.is_regular, layout.named_width > 2)
        if best is None or rank > best[0]:
            best = rank, delimiter, layout
        if rank >= (3, True):
            break
    if best is None or best[2].width < 2:
        first = next((line for line in head.decode().splitlines() if line.strip()), "")
        raise LazyMHPError(
            f"{reading.label}: no columns were found in it; it begins {shown(first)}. "
            "Name what separates them with --delimiter, or its format with --format."
        )
    return best[1], best[2]


def table_rows(batches: Iterable[Cells], layout: Layout, reading: Reading, kind: str) -> Iterator[Rows]:
    if layout.header_line > 1:
        kind += f", with its header in {reading.row_word} {layout.header_line}"
    chosen = choose_columns(reading, layout.header, layout.first_rows, kind)
    least = max(layout.named_width, max(chosen.values()) + 1)
    layout = replace(layout, width=max(layout.width, least))  # a flag may name a column that few rows have
    for cells in batches:
        if cells.line[0] < layout.first_line:
            cells = cells[cells.line >= layout.first_line]
        # Only trailing separators may vary: any other missing or extra cell could shift the columns.
        is_whole = (cells.count >= least) & ((cells.count == layout.width) | (cells.filled <= least))
        if not is_whole.all():
            _reject_ragged(cells[~is_whole], layout, reading)
            cells = cells[is_whole]
        columns = {role: cells.column(place) for role, place in chosen.items()}
        if "clock" in columns:
            columns["time"] = joined(columns["time"], " ", columns.pop("clock"))
        rows = make_rows(cells.line, **columns)
        yield pick(rows, ~_repeats_header(cells, rows, layout, chosen))


def _reject_ragged(cells: Cells, layout: Layout, reading: Reading) -> None:
    def explain(row: int) -> str:
        count = int(cells.count[row])
        fix = "Quote a cell that holds the delimiter." if count > layout.width else "Add the missing cells."
        where = "the header has" if layout.header else "a row needs"
        text = shown(" | ".join(cells.row(row)))
        return f"{text} has {plural(count, 'cell')}, but {where} {layout.width}. {fix}"

    is_bad = np.ones(len(cells), bool)
    for row in range(max(0, len(cells) - 3), len(cells)):
        is_bad[row] = not _FOOTER.fullmatch(" ".join(cells.row(row)).strip())
    reading.reject(cells.line, is_bad, explain)


def _repeats_header(cells: Cells, rows: Rows, layout: Layout, chosen: dict[str, int]) -> np.ndarray:
    """Files joined with `cat` repeat their header."""
    is_header = np.zeros(len(cells), bool)
    if layout.header is not None and len(cells):
        names = {role: layout.header[chosen[role]] for role in ("time", "entity")}
        is_header = mask(pc.equal(rows["time"], texts([names["time"]])[0]))
        if is_header.any():
            is_header &= mask(pc.equal(rows["entity"], texts([names["entity"]])[0]))
    return is_header
