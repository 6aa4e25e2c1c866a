"""Writing result tables as TSV, CSV or Parquet."""

import gzip
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from typing import BinaryIO, TypeAlias, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.arrays import name_buffers, text_array, to_arrow, to_numpy, validity
from ..errors import SettingError
from ..spelling import flag
from ..system.machine import usable_cores
from ..system.overlap import in_order
from .inputs import PathLike
from .outputs import whole_output
from .parquet import parquet_writer

ResultRows: TypeAlias = pa.Table | pa.RecordBatch
FORMATS = ("tsv", "csv", "parquet")

_CELLS_AT_ONCE = 1 << 19  # that one thread turns into text: bounds the memory of the waiting lines
_MOST_THREADS = 4  # that format text, since a single one writes it
_DATE_RANGE = (-62135596800.0, 253402300800.0)  # the years 1 to 9999, in Unix seconds
# An empty name is quoted to tell it from a null. Spreadsheets in many locales split CSV at semicolons.
_NEEDS_QUOTES = {"tsv": r'[\t\r\n"]|^[\s\pZ]|[\s\pZ]$|^$', "csv": r'[,;\t\r\n"]|^[\s\pZ]|[\s\pZ]$|^$'}
_FORMULA = r"^([\t\r\n]|[\s\pZ]*[-=+@－＝＋＠])"


def write_table(rows: ResultRows | Iterable[ResultRows], path: PathLike, format: str | None = None) -> None:
    """Write a table, or at least one batch of one, whole or not at all. `-` is standard output.

    Without a `format` the file's ending decides, and the default is TSV. Text is gzipped if the name ends in
    `.gz`. TSV and Parquet keep names exact; CSV puts `'` before a name that a spreadsheet would evaluate.
    """
    format = format or table_format(path)
    if format not in FORMATS:
        raise SettingError(f"{flag('format', format)}: use one of {', '.join(FORMATS)}.")
    rest = iter([rows] if isinstance(rows, ResultRows) else rows)
    first = next(rest)
    schema = first.schema
    if format == "parquet":
        # Computed numbers seldom repeat, so a dictionary of them would only cost time.
        repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
        with whole_output(path) as file, parquet_writer(file, schema, use_dictionary=repeating) as writer:
            for part in chain([first], rest):
                writer.write(part)
        return
    with text_output(path) as file:
        header = [text_array([name]) for name in schema.names]
        file.write(_lines(header, format))
        write_rows(chain([first], rest), file, format)


def table_format(path: PathLike) -> str:
    """The format that a file's name asks for."""
    return {".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}.get(file_ending(path), "tsv")


def file_ending(path: PathLike) -> str:
    """Return a file's extension in lower case, ignoring `.gz`: `.csv` for `Links.CSV.gz`."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]


@contextmanager
def text_output(path: PathLike) -> Iterator[BinaryIO]:
    """`whole_output`, through gzip if the name ends in `.gz`."""
    with whole_output(path) as file:
        if os.fspath(path).lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                yield cast(BinaryIO, packed)
        else:
            yield file


def write_rows(parts: Iterable[ResultRows], file: BinaryIO, format: str) -> None:
    """Write rows as text. `format` is `tsv`, `csv`, or `words` for unquoted cells between spaces."""

    def pieces() -> Iterator[list[pa.Array]]:
        for part in parts:
            step = max(1, _CELLS_AT_ONCE // part.num_columns)
            for batch in part.to_batches() if isinstance(part, pa.Table) else [part]:
                yield from (batch.slice(first, step).columns for first in range(0, len(batch), step))

    # Turning numbers into text is the cost, so a few threads do it ahead of the writing.
    threads = min(_MOST_THREADS, usable_cores())
    with closing(in_order(lambda columns: _lines(columns, format), pieces(), threads)) as texts:
        for text in texts:
            file.write(text)


def time_column(times: np.ndarray, dates: bool, valid: np.ndarray | None = None) -> pa.Array:
    """Times as people wrote them: UTC timestamps if `dates`, else numbers. Null where `valid` is false."""
    if not dates:
        return to_arrow(times, valid)
    is_date = (times >= _DATE_RANGE[0]) & (times < _DATE_RANGE[1])
    if valid is not None:
        is_date &= valid
    fraction, seconds = np.modf(np.where(is_date, times, 0))
    microseconds = seconds.astype(np.int64) * 1_000_000 + np.rint(fraction * 1e6).astype(np.int64)
    return to_arrow(microseconds, is_date).view(pa.timestamp("us", "UTC"))


def _joined(*pieces: pa.Array | str, between: str = "", nulls: str = "emit_null") -> pa.Array:
    arguments = [text_array([piece])[0] if isinstance(piece, str) else piece for piece in (*pieces, between)]
    return pc.binary_join_element_wise(*arguments, null_handling=nulls)


def _lines(columns: list[pa.Array], format: str) -> memoryview:
    cells = [_cells(column, format) for column in columns]
    cells[-1] = _joined(cells[-1], "\n", nulls="replace")
    separator = {"tsv": "\t", "csv": ",", "words": " "}[format]
    text, offsets = name_buffers(_joined(*cells, between=separator, nulls="replace"))
    return text[offsets[0] : offsets[-1]].data


def _cells(column: pa.Array, format: str) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        return _dates(column)
    text = column.cast(pa.string())
    is_name = column.type in (pa.string(), pa.large_string(), pa.string_view())
    return _escaped(text, format) if is_name and format != "words" else text


def _dates(column: pa.Array) -> pa.Array:
    # Without its zone, Arrow formats a timestamp many times faster and needs no time zone database.
    microseconds = column.view(pa.timestamp(column.type.unit)).cast(pa.timestamp("us"), safe=False)
    if not np.any(to_numpy(microseconds)[validity(microseconds)] % 1_000_000):
        return _joined(microseconds.cast(pa.timestamp("s")).cast(pa.string()), "Z")
    return _joined(pc.replace_substring(microseconds.cast(pa.string()), ".000000", ""), "Z")


def _escaped(names: pa.Array, format: str) -> pa.Array:
    if _are_plain(names, format):
        return names
    if format == "csv":
        names = pc.if_else(pc.match_substring_regex(names, _FORMULA), _joined("'", names), names)
    needs_quotes = pc.match_substring_regex(names, _NEEDS_QUOTES[format])
    if not needs_quotes.true_count:
        return names
    return pc.if_else(needs_quotes, _joined('"', pc.replace_substring(names, '"', '""'), '"'), names)


def _are_plain(names: pa.Array, format: str) -> bool:
    """A look at the bytes that spares most columns the regular expressions."""
    text, offsets = name_buffers(names)
    used = text[offsets[0] : offsets[-1]].tobytes()
    marks = b'\t\r\n"' + (b",;" if format == "csv" else b"")
    if any(mark in used for mark in marks):
        return False
    present = validity(names)
    starts, ends = offsets[:-1][present], offsets[1:][present]
    if np.any(starts == ends):
        return False
    is_safe = (np.arange(256) > ord(" ")) & (np.arange(256) < 128)
    if format == "csv":
        is_safe[list(b"-=+@")] = False
    return bool(is_safe[text[starts]].all() and is_safe[text[ends - 1]].all())
