"""An event table, or a folder of them, as one run of rows of which a worker can read any range."""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ..data.text.raw_files import stored_files
from ..errors import LazyMHPError
from ..files.event_table import COLUMNS, ROWS_IN_GROUP, has_our_columns
from ..files.inputs import Input
from ..files.mark_column import MARK, find_marks
from ..files.parquet import open_parquet, read_description
from ..spelling import either

_READ_BUFFER = 1 << 20  # without one, Arrow loads a row group's whole column


@dataclass(frozen=True)
class TableFile:
    source: Input
    rows: int
    stamp: tuple[int, int]  # its size and a checksum of its end, which copies of it share
    mark_type: pa.DataType | None


@dataclass(frozen=True)
class TableFiles:
    label: str
    files: tuple[TableFile, ...]
    description: dict[str, Any]  # time_unit, time_zone, dates and window_inferred

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files)

    @property
    def mark_type(self) -> pa.DataType | None:
        """The type of the marks: text if any file has text, as `preprocess` would decide, or None without
        marks.
        """
        types = [file.mark_type for file in self.files]
        return next((kind for kind in (pa.string(), pa.float64()) if kind in types), None)

    def batches(self, first: int, last: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """The rows `first:last`, with names dictionary-encoded. Only files that have marks give `mark`."""
        for file in self.files:
            if max(first, 0) < min(last, file.rows):
                yield from _file_batches(file, first, last, columns)
            first, last = first - file.rows, last - file.rows

    def name_row(self, row: int) -> str:
        """Name a row of the whole by its file and its number there, for a message."""
        for file in self.files:
            if row < file.rows:
                break
            row -= file.rows
        return f"{file.source.label}, row {row + 1}"


def needs_preprocessing(label: str, cause: str) -> LazyMHPError:
    return LazyMHPError(
        f"{label}: {cause}, so workers cannot divide it. Make an event table with "
        + either("`lazymhp preprocess`.", "`read_events` and `save` (in a shell, `lazymhp preprocess`).")
    )


def list_files(source: Input) -> TableFiles:
    """Inspect an event table, or a folder of them, and check that workers can divide it."""
    if not os.path.exists(source.path):
        raise _unreadable(source, "no such file or directory")
    with ExitStack() as stack:
        if os.path.isdir(source.path):
            paths = [file.stored.path for file in stored_files([source], stack)]
            labels = [os.path.join(source.label, os.path.relpath(path, source.path)) for path in paths]
        else:
            paths, labels = [source.path], [source.label]
    files, descriptions = zip(*map(_inspect, map(Input, paths, labels)), strict=True)
    for file, description in zip(files, descriptions, strict=True):
        if description != descriptions[0]:
            both = f"{file.source.label} and {files[0].source.label}"
            raise needs_preprocessing(
                source.label, f"{both} differ in their time unit, time zone or kind of window"
            )
    listed = TableFiles(source.label, files, descriptions[0])
    if listed.rows == 0:
        raise LazyMHPError(f"{source.label}: the table has no rows. Check the step that wrote it.")
    return listed


def check_files(files: TableFiles) -> None:
    """Raise unless this process sees the same files that were listed."""
    for file in files.files:
        _check_same(file)


def _inspect(source: Input) -> tuple[TableFile, dict[str, Any]]:
    stamp = _stamp(source)
    if not source.is_parquet():
        raise needs_preprocessing(source.label, "it is not Parquet")
    with open_parquet(source) as file:
        found = read_description(file, source.label, "events") or {}
        if not has_our_columns(file.schema_arrow):
            cause = "it lacks text columns `sequence` and `entity`, or float64 `time`, `start` and `end`"
            raise needs_preprocessing(source.label, cause)
        description = {key: found.get(key) for key in ("time_unit", "time_zone")}
        description |= {key: found.get(key) is True for key in ("dates", "window_inferred")}
        return TableFile(source, file.metadata.num_rows, stamp, find_marks(file, source.label)), description


def _stamp(source: Input) -> tuple[int, int]:
    try:
        with open(source.path, "rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - (1 << 16)))
            return size, zlib.crc32(file.read())
    except OSError as error:
        raise _unreadable(source, str(error.strerror).lower()) from None


def _check_same(file: TableFile) -> None:
    if _stamp(file.source) != file.stamp:
        raise changed(file.source.label)


def changed(label: str) -> LazyMHPError:
    return LazyMHPError(
        f"{label}: it changed during the run, or {_this_worker()} has another copy. "
        "Give every worker the same file, and run again."
    )


def _unreadable(source: Input, cause: str) -> LazyMHPError:
    return LazyMHPError(
        f"{source.label}: {_this_worker()} cannot read {source.path} ({cause}). "
        "Every worker must find the events at that path: use shared storage, or copy them."
    )


def _this_worker() -> str:
    from distributed import get_worker

    try:
        return f"the worker {get_worker().address}"
    except ValueError:
        return "this process"


def _file_batches(file: TableFile, first: int, last: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
    _check_same(file)
    columns = [name for name in columns if name != MARK or file.mark_type is not None]
    with open_parquet(file.source, read_dictionary=COLUMNS[:2], buffer_size=_READ_BUFFER) as parquet:
        end = 0
        for group in range(parquet.num_row_groups):
            row, end = end, end + parquet.metadata.row_group(group).num_rows
            if end <= first or row >= last:
                continue
            # Parquet has no way into the middle of a row group, so the rows before `first` are decoded too.
            for batch in parquet.iter_batches(ROWS_IN_GROUP, [group], columns, use_threads=False):
                if row + len(batch) > first:
                    yield batch[max(first - row, 0) : last - row]
                row += len(batch)
                if row >= last:
                    break
