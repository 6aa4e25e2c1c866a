"""Result tables: aligned and rounded for a person at a terminal, and exact for everything else."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from datetime import datetime
from itertools import chain
from typing import Any

import click
import pyarrow as pa

from lazymhp.files.results import ResultRows, write_table
from lazymhp.system.bar import wiped
from lazymhp.system.units import describe_duration, describe_time, three_digits

from .common import note

_INSTANTS = {"time", "at", "parent_time"}  # three digits would merge them
_WIDEST = 48  # a longer name pushes its own row aside, and no other
_ROWS_AT_ONCE = 4096  # aligned together: more give steadier columns, and delay the first line


def is_for_a_person() -> bool:
    """Tell whether to print an aligned table: on a terminal, unless even `-o -` or `--format` was given."""
    context = click.get_current_context()
    sources = {context.get_parameter_source(name) for name in ("output", "format")}
    return sys.stdout.isatty() and click.core.ParameterSource.COMMANDLINE not in sources


def write_answer(
    rows: ResultRows | Iterable[ResultRows],
    output: str,
    format: str | None = None,
    *,
    unit: str | None = None,
    if_empty: str = "",
) -> None:
    """Write a command's table, aligned for a person or else exactly.

    `unit` is the time unit of its delays. `if_empty` is the explanation to show if it has no row.
    """
    count = 0

    def counted(part: ResultRows) -> ResultRows:
        nonlocal count
        count += len(part)
        return part

    parts = map(counted, [rows] if isinstance(rows, ResultRows) else rows)
    if is_for_a_person():
        print_aligned(parts, unit)
    else:
        write_table(parts, output, format)
    if if_empty and not count:
        note(f"There is no row: {if_empty}", click.get_current_context().params["quiet"])


def print_aligned(parts: Iterable[ResultRows], unit: str | None = None) -> None:
    """Print rows in aligned columns as they come, so a later part may widen a column."""
    widths: list[int] = []
    pieces = (part.slice(at, _ROWS_AT_ONCE) for part in parts for at in range(0, len(part), _ROWS_AT_ONCE))
    for piece in pieces:
        names = piece.schema.names
        columns = [[_cell(value, name, unit) for value in piece[name].to_pylist()] for name in names]
        header = [] if widths else [names]
        widths = [
            min(_WIDEST, max(len(name), old, *map(_width, cells)))
            for name, old, cells in zip(names, widths or [0] * len(names), columns, strict=True)
        ]
        to_right = [pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in piece.schema.types]
        lines = (
            "  ".join(map(_padded, row, widths, to_right)).rstrip()
            for row in chain(header, zip(*columns, strict=True))
        )
        with wiped():
            click.echo("\n".join(lines))


def _cell(value: Any, column: str, unit: str | None) -> str:
    if isinstance(value, str):  # a name must not steer the terminal
        return re.sub(
            r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda found: repr(found[0])[1:-1], value
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, datetime):
        return describe_time(value.timestamp(), dates=True)
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if column in _INSTANTS:
        return f"{value:.{15 if abs(value) >= 1e6 else 9}g}"
    if column.endswith("log_likelihood_per_event"):  # trials differ in the later digits
        return f"{value:.4f}"
    return describe_duration(value, unit) if column == "mean_delay" else three_digits(value)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(letter) in "WF") - bool(unicodedata.combining(letter))
        for letter in text
    )


def _padded(text: str, width: int, to_right: bool) -> str:
    spaces = " " * (width - _width(text))
    return spaces + text if to_right else text + spaces
