"""Where a table begins among the first rows of a file, and whether it has a header."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...columns.arrays import text_array
from ..preprocess_options import PreprocessOptions
from ..text.cells import Cells
from ..times.parsing import looks_like_time
from .roles import check_width, header_score

# How far down a header may be. More allows longer titles, and slows the trial of each delimiter.
_ROWS_SEARCHED = 200
# The rows of data from which the content of each column is judged.
ROWS_SAMPLED = 30
_REGULAR_SHARE = 0.6  # of rows that have one width; lower forgives ragged rows, and wrong delimiters


@dataclass(frozen=True)
class TableLayout:
    """Where a table's header and data begin, and how wide its rows are."""

    header: list[str] | None
    header_line: int  # 0 if there is none
    first_line: int  # of the data
    first_rows: list[list[str]]
    width: int  # cells in a row
    named_width: int  # cells in a row, without trailing separators
    score: int  # roles that the header names
    least_width: int  # `named_width`, without last cells that some rows leave empty
    is_regular: bool  # most rows have the same number of cells


def find_layout(
    cells: Cells, options: PreprocessOptions, label: str, *, is_spaced: bool = False
) -> TableLayout:
    """Find the header and the width of a table from its first rows.

    `is_spaced` says that cells are separated by spaces, so that a comment's `#` is a cell of its own.
    """
    cells = cells[: _ROWS_SEARCHED + ROWS_SAMPLED]
    rows = [cells.row(row) for row in range(len(cells))]
    is_comment = [bool(re.match(r"[#%]+(\s|$)|//", row[0])) for row in rows]
    widths = [count for count, comment in zip(cells.count.tolist(), is_comment, strict=True) if not comment]
    # Among equally common widths the latest wins, since titles come first.
    width, n_alike = Counter(reversed(widths or cells.count.tolist())).most_common(1)[0]
    check_width(width, label)
    for index, row in enumerate(rows):  # above the data, a `#` needs no space after it, unless in a whole row
        if not row[0].startswith(("#", "%")):
            break
        is_comment[index] |= is_spaced and len(row) != width and header_score(row, options) < 2
    if rows[0][0] == "%%MatrixMarket":  # its banner, and its first row, which holds the sizes
        is_comment[0] = True
        is_comment[is_comment.index(False) if False in is_comment else 0] = True
    header, score, start = _find_header(rows, is_comment, width, options, is_spaced)
    body = [row for row, comment in zip(rows[start:], is_comment[start:], strict=True) if not comment]
    body = body[:ROWS_SAMPLED] or rows[start : start + ROWS_SAMPLED]
    if header is None:
        named_width = Counter(map(_filled, body)).most_common(1)[0][0] if body else width
    else:
        header = _completed(header, body, is_spaced)
        width, named_width = len(header), _filled(header)
    first_line = int(cells.line[start]) if start < len(cells) else int(cells.line[-1]) + 1
    is_regular = n_alike >= _REGULAR_SHARE * max(
        1, len(widths) - sum(not comment for comment in is_comment[:start])
    )
    header_line = 0 if header is None else int(cells.line[start - 1])
    named_width = min(max([named_width, *_numbered_columns(options)]), width)
    whole_rows = (row for row in rows[start:] if header and len(row) == width and not row[0].startswith("#"))
    least_width = min([named_width, *map(_filled, whole_rows)])
    return TableLayout(
        header, header_line, first_line, body, width, named_width, score, least_width, is_regular
    )


def _numbered_columns(options: PreprocessOptions) -> list[int]:
    parts = (part for flag in options.column_flags.values() for part in flag.split("+"))
    return [int(part) for part in parts if re.fullmatch("[0-9]{1,8}", part)]


def _filled(row: list[str]) -> int:
    """Count the cells of a row up to its last one that is not empty."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _find_header(
    rows: list[list[str]], is_comment: list[bool], width: int, options: PreprocessOptions, is_spaced: bool
) -> tuple[list[str] | None, int, int]:
    """Return the header or None, its `header_score`, and the index of the first row of data.

    What stands above them is taken for titles and comments.
    """
    has_time = _has_time(rows, options)
    best: tuple[tuple[int, bool], list[str], int] | None = None
    first_data, n_data = len(rows), 0
    for index, row in enumerate(rows[:_ROWS_SEARCHED]):
        is_marked = row[0].startswith(("#", "%"))
        names = [row[0].lstrip("#% "), *row[1:]][is_spaced and is_marked and not row[0].strip("#%") :]
        score = header_score(names, options)
        fits = _filled(names) <= width <= len(names) + 1
        if has_time[index] and score < 3:
            if not is_comment[index] and len(row) == width and _filled(row) >= min(2, width):
                first_data, n_data = min(first_data, index), n_data + 1
            # Below a few whole rows of data, a row of usual names is a row of data too.
            if n_data > 8 or (n_data and best is not None and best[0][0] >= 2):
                break
            continue
        if is_comment[index] and not (score >= 2 and fits and _filled(names) == width - (names[-1] == "")):
            continue
        is_plain_header = not n_data and fits and _filled(names) >= max(min(2, width), (width + 1) // 2)
        rank = (score if score >= 2 and (fits or not is_spaced) else 0, fits)
        if (rank[0] >= 2 + (n_data > 0) or is_plain_header) and (best is None or rank > best[0]):
            best = rank, names, index
        elif is_plain_header and best is not None and not best[0][0] and best[2] == index - 1:
            names_groups = _filled(best[1]) < _filled(names) or not all(best[1][: _filled(names)])
            best = (rank, names, index) if names_groups else best
    if best is not None:
        return best[1], best[0][0], best[2] + 1
    # With no header, a short row that holds a time may be a bad row of data, so it is not passed over.
    may_be_data = (index for index in range(len(rows)) if has_time[index] and not is_comment[index])
    return None, 0, next((index for index in may_be_data if len(rows[index]) > 1 or width == 1), 0)


def _has_time(rows: list[list[str]], options: PreprocessOptions) -> list[bool]:
    """Say for each row whether one of its cells looks like a time."""
    rows = [row[:100] for row in rows]
    cells = text_array(cell[:100] for row in rows for cell in row)
    is_time = looks_like_time(cells, options.time_format)
    return np.logical_or.reduceat(is_time, np.cumsum([0, *map(len, rows[:-1])])).tolist()


def _completed(header: list[str], body: list[list[str]], is_spaced: bool) -> list[str]:
    """Add empty names to a header that is shorter than its rows, where the reason is clear.

    The last name may stand for a list of features, R leaves its row numbers unnamed, and spaces split a date
    from its hour. Otherwise one or two cells more may be decimal commas, so they are left to be rejected.
    """
    lists = [row[len(header) - 1 :] for row in body]
    has_points = any(re.fullmatch(r"[-−]?\d*[.,]\d+", cell) for cells in lists for cell in cells[1:])
    are_numbers = all(re.fullmatch(r"[-−+.,\deE]*", cell) for cells in lists for cell in cells)
    may_be_list = has_points or re.search("(?i)list|features", header[-1])
    is_list = are_numbers and may_be_list and not header_score(header[-1:], PreprocessOptions())
    is_even = len({len(row) for row in body}) == 1
    if is_even and len(header) > 3 and min(map(_filled, body)) > len(header) + 2 * (not is_list):
        return header + [""] * (len(body[0]) - len(header))
    if not body or any(_filled(row) != len(header) + 1 for row in body):
        return header
    for index in range(1, len(header) + 1) if is_spaced else ():
        if all(re.match(r"\d\d?:\d\d", row[index]) for row in body):
            return [*header[:index], "", *header[index:]]
    is_numbered = [row[0] for row in body[:3]] == ["1", "2", "3"][: len(body)]
    is_printed_by_pandas = is_spaced and [row[0] for row in body] == list(map(str, range(max(2, len(body)))))
    has_row_numbers = (is_numbered and all(row[0].isdecimal() for row in body)) or is_printed_by_pandas
    return ["", *header] if has_row_numbers else header
