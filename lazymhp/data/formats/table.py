"""Delimited text, with or without a header."""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import text_array
from ...errors import LazyMHPError, warn
from ...spelling import flag
from ...system.units import plural
from ..preprocess_options import PreprocessOptions
from ..reading.header import TableLayout, find_layout
from ..reading.roles import choose_columns, header_score
from ..reading.rows import NoEvents, Reading, Rows, make_rows
from ..text.background import in_background
from ..text.cells import Cells, cells_of, split_cells
from ..text.raw_files import RawFile
from ..text.strings import mask, pick, shown

# Where several fit, the earlier wins: a TSV may hold many commas, and a CSV many spaces.
DELIMITERS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "pipes",
    ",": "commas",
    "::": "double colons",
    " ": "spaces",
}
_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? in set.*|```")  # of SQL shells and Markdown
# The last cells of a web server's log are full of commas and semicolons.
_SERVER_LOG = re.compile(rb'\s*(?:[^\s,;"]+ ){3,4}\[\d\d/\w{3}/\d{4}:')


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    delimiter, layout = sniff(head, reading)
    kind = f"a table separated by {DELIMITERS.get(delimiter, repr(delimiter))}"
    reading.favours_decimal_comma = delimiter == ";"
    batches = split_cells(reading.blocks(file), delimiter, layout.width)
    with in_background(batches) if file.is_large() else closing(batches) as cells:
        yield from table_rows(cells, layout, reading, kind)


def has_usual_header(head: bytes) -> bool:
    """Whether the first line names all three roles, and holds no number as a pair of a cascade would."""
    first = re.match(rb"\s*([^\r\n]{0,2000})", head)[1].decode(errors="ignore")  # type: ignore[index]
    names = re.split("[\t;|,]", first)
    return header_score(names, PreprocessOptions()) == 3 and not re.search(r"[\s,;:]\d", first)


def sniff(head: bytes, reading: Reading) -> tuple[str, TableLayout]:
    """Return the delimiter and the layout under which `head` looks most like a table of events.

    Delimiters are ranked by the roles that the header names, and then by how regular the rows are.
    """
    hint = re.match(rb'"?sep=([\t -~])"?[,;]*[\r\n]', head)  # a first line that Excel obeys
    hinted = hint and hint[1].decode().strip('"')
    given = reading.options.delimiter or hinted or (_SERVER_LOG.match(head) and " ")
    best: tuple[tuple[int, ...], str, TableLayout] | None = None
    least_width = 1 if reading.options.lacks("entity") else 2  # a list of times is a table too
    for delimiter in [given] if given else DELIMITERS:
        may_fit = given or delimiter.encode() in head or (least_width == 1 and delimiter == "\t")
        cells = next(split_cells([head], delimiter), None) if may_fit else None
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
    if best is None or best[2].width < least_width:
        first = next((line for line in head.decode().splitlines() if line.strip()), "")
        raise NoEvents(
            f"{reading.label}: no columns were found in it; it begins {shown(first)}. "
            f"Name what separates them with {flag('delimiter')}, or its format with {flag('format')}. "
            f"For a list of times, add {flag('entity_col', 'none')}."
        )
    return best[1], best[2]


def table_rows(batches: Iterable[Cells], layout: TableLayout, reading: Reading, kind: str) -> Iterator[Rows]:
    """Choose the columns, and yield their rows. Ragged rows are rejected, and repeated headers dropped."""
    if layout.header_line > 1:
        kind += f", with its header in {reading.row_word} {layout.header_line}"
    columns = choose_columns(reading, layout.header, layout.first_rows, kind)
    least = max(layout.named_width, columns.indices[-1] + 1)
    layout = replace(layout, width=max(layout.width, least))  # a flag may name a column that few rows have
    # Excel leaves out the last cells of a run of rows in which they are all empty.
    shortest = max(layout.least_width, columns.indices[-1] + 1)
    short_lines: list[int] = []
    for cells in batches:
        if cells.line[0] < layout.first_line:
            cells = cells[cells.line >= layout.first_line]
        # Only trailing separators may vary: any other missing or extra cell could shift the columns.
        is_whole = (cells.count >= shortest) & ((cells.count == layout.width) | (cells.filled <= least))
        if shortest < least and not short_lines:
            short_lines = cells.line[is_whole & (cells.count < least)][:1].tolist()
        if not is_whole.all():
            _reject_ragged(cells[~is_whole], layout, reading)
            cells = cells[is_whole]
        column = cache(cells.column)
        rows = make_rows(cells.line, **columns.gather(lambda _, index, column=column: column(index)))  # type: ignore[misc]
        firsts = {role: indices[0] for role, indices in columns.chosen.items()}
        yield pick(rows, ~_repeats_header(cells, column(firsts["time"]), layout, firsts, reading))
    for line in short_lines:
        warn(
            f"{reading.locate(line)}: from here on, some rows end early. The cells that they lack are taken "
            "for the last ones, which other rows leave empty. If they are not, add them."
        )


def grid_rows(batches: Iterator[Cells], reading: Reading, kind: str) -> Iterator[Rows]:
    """Read a table whose cells keep their columns, as those of a sheet or of JSON arrays do."""
    if (first := next(batches, None)) is not None:
        layout = find_layout(first, reading.options, reading.label)
        padded = (_with_width(cells, layout.width) for cells in chain([first], batches))
        yield from table_rows(padded, layout, reading, kind)


def _with_width(cells: Cells, width: int) -> Cells:
    """Make every row count as `width` cells long, so that none is rejected as ragged."""
    if cells.count[0] < width:
        rows = [[*cells.row(row), *[""] * (width - cells.count[0])] for row in range(len(cells))]
        cells = cells_of(rows, cells.line.tolist())
    return replace(cells, count=np.full(len(cells), width))


def _reject_ragged(cells: Cells, layout: TableLayout, reading: Reading) -> None:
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


def _repeats_header(
    cells: Cells, times: pa.Array, layout: TableLayout, chosen: dict[str, int], reading: Reading
) -> np.ndarray:
    """Mark the rows that repeat the header, as in files joined with `cat`. Another order is an error."""
    is_header = np.zeros(len(cells), bool)
    if layout.header is None or not len(cells):
        return is_header
    header, time_index = layout.header, chosen["time"]
    if reading.bad_rows.skip:  # skipping a header in another order would swap the columns below it
        may_be_header = mask(pc.is_in(times, value_set=text_array(filter(None, header))))
    else:
        may_be_header = mask(pc.equal(times, text_array([header[time_index]])[0])) & bool(header[time_index])
    for row in np.flatnonzero(may_be_header).tolist():
        names = cells.row(row)
        stays = {role: header[at] in (names[at], names[at].lstrip("#% ")) for role, at in chosen.items()}
        is_header[row] = stays["time"] and stays.get("entity", True)
        if not all(stays.values()) and all(header[index] in names for index in chosen.values()):
            raise LazyMHPError(
                f"{reading.locate(cells.line[row])}: the header comes again, in another order. "
                "Give the files one by one, not joined."
            )
    return is_header
