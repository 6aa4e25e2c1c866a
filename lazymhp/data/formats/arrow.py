"""Parquet files from any program, and pandas, Polars and Arrow tables."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...columns.arrays import text_array
from ...errors import LazyMHPError, first_line
from ...files.event_table import origins_in, warn_if_description_was_lost
from ...files.mark_column import as_marks, find_marks, type_as_marks
from ...files.parquet import damaged, described_by, open_parquet, read_description
from ...spelling import flag
from ..frames import arrow_table, warn_of_mixed_types
from ..reading.columns import Columns
from ..reading.header import ROWS_SAMPLED
from ..reading.preview import normalized
from ..reading.roles import check_width, choose_columns, has_usual_name
from ..reading.rows import Reading, Rows, make_rows
from ..text.raw_files import RawFile
from ..text.strings import mask, repeated, shown
from . import easytpp

# Larger batches take more memory, and smaller ones more calls from Python.
_BATCH_ROWS = 1 << 17
# In nanoseconds, the times of Spark and Hive would wrap round outside 1677 to 2262.
_OPTIONS: dict[str, Any] = {"buffer_size": 1 << 20, "coerce_int96_timestamp_unit": "us"}


def read_parquet(file: RawFile, reading: Reading) -> Iterator[Rows]:
    """Yield the rows of a Parquet file, reading only the columns that have a role."""
    # Spark and Hive keep a column in the names of folders, as in `sequence=7/part-0.parquet`.
    in_folders = dict(map(unquote, folder.split("=", 1)) for folder in file.folders if "=" in folder)  # type: ignore[arg-type,var-annotated]
    with file.on_disk() as source, open_parquet(source, **_OPTIONS) as parquet:
        description = read_description(parquet, reading.label, "events") or {}
        _adopt_description(description, parquet.schema_arrow, reading)
        names, n_rows = parquet.schema_arrow.names, parquet.metadata.num_rows
        check_width(len(names), reading.label)
        if easytpp.has_its_columns(parquet.schema_arrow) and not reading.options.describes_table:
            reading.refuse_marks("easytpp")
            yield from easytpp.read_parquet(parquet, reading)
            return
        if (first := next(parquet.iter_batches(ROWS_SAMPLED, use_threads=False), None)) is None:
            return
        constants = {key: value for key, value in in_folders.items() if key not in names}
        flags = reading.options.column_flags.values()
        if has_usual_name("time", names) and "date" not in map(normalized, flags):
            # A folder such as `date=2024-01-31` only rounds the time that the file holds.
            constants = {key: value for key, value in constants.items() if normalized(key) != "date"}
        kind = "an event table" if description else "a Parquet table"
        columns, chosen = _choose(_with_constants(first, constants), parquet, reading, kind)
        used = [name for name in chosen.values() if name in names]
        batches = parquet.iter_batches(_BATCH_ROWS, columns=used)
        size, n_read = os.path.getsize(file.stored.path), 0
        for rows in _rows((_with_constants(batch, constants) for batch in batches), columns, chosen, reading):
            n_read += len(rows)
            file.on_read(size * n_read // max(n_rows, 1))
            yield rows
        if n_read != n_rows:
            raise damaged(reading.label, "it has not as many rows as it declares")


def read_table(table: Any, reading: Reading) -> Iterator[Rows]:
    """Yield the rows of a pandas, Polars or Arrow table that is in memory."""
    table = arrow_table(table, reading.label)
    _adopt_description(described_by(table.schema.metadata, reading.label) or {}, None, reading)
    if len(table):
        columns, chosen = _choose(
            table[:ROWS_SAMPLED].combine_chunks().to_batches()[0], table, reading, "a table"
        )
        warn_of_mixed_types(table, chosen.values(), reading.label)
        yield from _rows(table.to_batches(_BATCH_ROWS), columns, chosen, reading)


def _adopt_description(description: dict[str, Any], stored: pa.Schema | None, reading: Reading) -> None:
    """Copy the time unit and the other metadata of an event table into `reading`."""
    reading.time_unit, reading.dates = description.get("time_unit"), description.get("dates") is True
    reading.window_inferred, reading.is_event_table = (
        description.get("window_inferred") is True,
        bool(description),
    )
    reading.time_zone = description.get("time_zone")
    reading.origins = dict(origins_in(description))
    if stored is not None and not description and reading.options.time_unit is None:
        warn_if_description_was_lost(stored, reading.label)


def _with_constants(batch: pa.RecordBatch, constants: dict[str, str]) -> pa.RecordBatch:
    for name, value in constants.items():
        is_null = value == "__HIVE_DEFAULT_PARTITION__"
        batch = batch.append_column(name, repeated("" if is_null else value, len(batch)))
    return batch


def _choose(
    first: pa.RecordBatch, whole: pq.ParquetFile | pa.Table, reading: Reading, kind: str
) -> tuple[Columns, dict[int, str]]:
    """Choose the columns from the `first` rows. Also return the name of each chosen one, by its index."""
    reading.row_word = "row"
    names = first.schema.names
    first_rows = list(zip(*map(_preview, first.columns), strict=True))
    columns = choose_columns(
        reading, names, first_rows, kind, lambda: find_marks(whole, reading.label) is not None
    )
    chosen = {index: names[index] for index in columns.indices}
    reading.has_empty_sequences = True
    for name in chosen.values():
        if names.count(name) > 1:
            raise LazyMHPError(f"{reading.label}: two columns are named {shown(name)}. Rename one.")
    return columns, chosen


def _preview(column: pa.Array) -> list[str]:
    with suppress(pa.ArrowException, UnicodeError):
        if not pa.types.is_duration(column.type):  # as text it is a count of ticks
            return [value or "" for value in column.cast(pa.string()).to_pylist()]
    return ["..."] * len(column)


def _rows(
    batches: Iterable[pa.RecordBatch], columns: Columns, names: dict[int, str], reading: Reading
) -> Iterator[Rows]:
    def column(batch: pa.RecordBatch, role: str, index: int) -> pa.Array:
        values = batch[names[index]]
        try:
            if role == "mark" and type_as_marks(values.type) == pa.float64():
                return as_marks(values)
            is_name = role not in ("time", "start", "end") or len(columns.chosen[role]) > 1
            return _converted(values, is_name=is_name)
        except pa.ArrowException as error:
            raise LazyMHPError(
                f"{reading.label}: the column {shown(names[index])}, of type {values.type}, cannot be the "
                f"{role} ({first_line(error)}). Convert it, or name another with {flag(f'{role}_col')}."
            ) from None

    n_before = 0
    for batch in batches:
        numbers = np.arange(n_before + 1, n_before + len(batch) + 1)
        yield make_rows(numbers, **columns.gather(partial(column, batch)))
        n_before += len(batch)


def _converted(column: pa.Array, *, is_name: bool) -> pa.Array:
    """Convert a column to text, unless it holds times in a numeric or temporal type."""
    if pa.types.is_dictionary(column.type):
        column = _converted(column.dictionary, is_name=is_name).take(column.indices)
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType) or pa.types.is_fixed_size_binary(kind):
        return text_array("" if value is None else _identifier(value) for value in column.to_pylist())
    if pa.types.is_floating(kind) and is_name:
        # pandas turns whole numbers into floats as soon as one is missing.
        column = pc.if_else(pc.is_nan(column), pa.nulls(len(column), kind), column)
        if mask(pc.not_equal(column, pc.trunc(column))).any() or mask(pc.is_inf(column)).any():
            return column.cast(pa.string())
        return column.cast(pa.int64()).cast(pa.string())
    is_time = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind)
    if is_time and not is_name and not pa.types.is_time(kind) and not pa.types.is_interval(kind):
        return column
    column = column.cast(pa.string())
    column.validate(full=True)
    return column


def _identifier(value: Any) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)
