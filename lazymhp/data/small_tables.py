"""Side tables that are read whole, such as a known network or labels."""

import csv
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from ..errors import LazyMHPError, SettingError, first_line
from ..files.inputs import open_input
from ..files.parquet import open_parquet
from .frames import arrow_table, warn_of_mixed_types

# How many lines are searched for the header, whose delimiter is taken for the file's.
_TITLE_LINES = 20


def read_small_table(source: Any, what: str, columns: tuple[str, str]) -> tuple[str, list[Sequence[str]]]:
    """Read a path or a table. Return its name for messages, and its rows with the header among them.

    `what` names a table that has no path. `columns` are the expected headers, which help to find the
    delimiter.
    """
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "__arrow_c_stream__"):
            raise SettingError(
                f"give {what} as a path, or as a table with the columns `{columns[0]}` and `{columns[1]}`."
            )
        table = arrow_table(source, what)
        if hasattr(source, "iloc"):  # labels without headers are the first two columns, not the index
            indices = list(range(table.num_columns))
            table = table.select(indices[-source.shape[1] :] + indices[: -source.shape[1]])
        warn_of_mixed_types(table, columns, what)
        return what, _table_rows(table)
    with open_input(source) as opened:
        if opened.is_parquet():
            with open_parquet(opened) as file:
                return opened.label, _table_rows(file.read())
        try:
            with open(opened.path, "rb") as stream:
                return opened.label, list(_text_rows(stream.read(), columns))
        except (csv.Error, EOFError, UnicodeError, gzip.BadGzipFile, zlib.error) as error:
            raise LazyMHPError(
                f"{opened.label}: it cannot be read ({first_line(error)}). Save it as TSV."
            ) from None


def named_rows(
    rows: Iterable[Sequence[str]], columns: tuple[str, str]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the number and the cells by name of each row below the first that has the `columns`."""
    header: list[str] = []
    for number, cells in enumerate(rows, 1):
        row = [cell.strip() for cell in cells]
        names = [cell.lower() for cell in row]
        if not header:
            header = names if set(columns) <= set(names) else []
        elif any(row) and names != header:
            yield number, dict(zip(header, row, strict=False))


def _table_rows(table: pa.Table) -> list[Sequence[str]]:
    columns = (["" if cell is None else str(cell) for cell in column.to_pylist()] for column in table.columns)
    return [table.column_names, *zip(*columns, strict=True)]


def _text_rows(data: bytes, columns: tuple[str, str]) -> Iterable[Sequence[str]]:
    data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    lines = text.lower().splitlines()[:_TITLE_LINES]
    header = next((line for line in lines if all(name in line for name in columns)), "\n".join(lines))
    delimiter = next((separator for separator in "\t;,|" if separator in header), " ")
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
