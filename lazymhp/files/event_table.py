"""The event table: Parquet with each sequence's rows together and in time order (docs/formats.md)."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..columns.arrays import name_buffers, take_names, text_from_buffers, to_arrow, to_numpy, validity
from ..columns.checks import unchecked
from ..columns.numbering import DictionaryEncoder, Numbering
from ..errors import LazyMHPError, warn
from ..events import Events, in_time_order
from ..spelling import command, flag
from ..system.machine import require_memory
from ..system.overlap import in_order
from .inputs import Input, PathLike
from .mark_column import MARK, MarkEncoder, as_marks, find_marks, mark_values
from .outputs import whole_output
from .parquet import (
    HOW_TO_KEEP,
    damaged,
    describe,
    open_checked,
    parquet_reader,
    parquet_writer,
    read_description,
)

COLUMNS = ["sequence", "entity", "time", "start", "end"]
ROWS_IN_GROUP = 1 << 20  # larger row groups compress better, and need more memory to write and read
PEAK_BYTES_A_ROW = 40  # an allowance for the arrays of `Events` and the copies made while reading them
_MOST_READERS = 4  # more would wait for the one thread that numbers the names


@contextmanager
def event_table_writer(
    path: PathLike,
    *,
    time_unit: str | None,
    dates: bool,
    window_inferred: bool,
    marks: MarkEncoder | None = None,
    origins: tuple[tuple[str, int], ...] = (),
    time_zone: str | None = None,
) -> Iterator[pq.ParquetWriter]:
    """Yield a writer for `write_row_group`. The caller must supply the rows in the table's order."""
    details: dict[str, Any] = {"time_unit": time_unit}
    details |= {key: True for key, on in (("dates", dates), ("window_inferred", window_inferred)) if on}
    details |= {"origins": dict(origins)} if origins else {}
    details |= {"time_zone": time_zone} if time_zone else {}
    types = [pa.dictionary(pa.int32(), pa.string())] * 2 + [pa.float64()] * 3
    schema = pa.schema(list(zip(COLUMNS, types, strict=True)))
    repetitive, bounded = ["sequence", "entity", "start", "end"], ["time"]
    if marks is not None:
        schema = schema.append(pa.field(MARK, marks.type))
        (bounded if marks.names is None else repetitive).append(MARK)
    options = {
        "use_dictionary": repetitive,
        "write_statistics": bounded,
        "dictionary_pagesize_limit": 1 << 25,
        "store_schema": False,  # so that other programs see plain strings, not categories
    }
    with whole_output(path) as file, parquet_writer(file, schema, **options) as writer:
        writer.add_key_value_metadata(describe("events", details))
        yield writer


def write_row_group(
    writer: pq.ParquetWriter,
    sequences: pa.DictionaryArray,
    entities: pa.DictionaryArray,
    time: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    marks: pa.Array | None = None,
) -> None:
    """Write one row group. `start` and `end` have a value for each name in the dictionary of `sequences`.

    A row with a null entity stands for an empty sequence.
    """
    sequence = to_numpy(sequences.indices)
    times = to_arrow(time, validity(entities) if entities.null_count else None)
    columns = [sequences, entities, times, to_arrow(start.take(sequence)), to_arrow(end.take(sequence))]
    columns += [] if marks is None else [marks]
    writer.write_table(pa.Table.from_arrays(columns, schema=writer.schema))


def write_events(events: Events, path: PathLike) -> None:
    # An empty sequence takes one row, whose entity and time are null.
    lengths = events.lengths()
    sequence = np.repeat(np.arange(events.n_sequences, dtype=np.int32), np.maximum(lengths, 1))
    is_event = (lengths > 0)[sequence]
    entity, time = np.full(len(sequence), -1, np.int32), np.zeros(len(sequence))
    entity[is_event], time[is_event] = events.entity, events.time
    entities = DictionaryEncoder(events.entity_names)
    marks = None
    if events.mark is not None:
        marks, mark = MarkEncoder(events.mark_names), np.full(len(sequence), np.nan)
        mark[is_event] = events.mark
    with event_table_writer(
        path,
        time_unit=events.time_unit,
        dates=events.dates,
        window_inferred=events.window_inferred,
        marks=marks,
        origins=events.origins,
        time_zone=events.time_zone,
    ) as writer:
        for first in range(0, len(sequence), ROWS_IN_GROUP):
            rows = slice(first, first + ROWS_IN_GROUP)
            own = slice(sequence[first], sequence[rows][-1] + 1)
            codes = to_arrow(sequence[rows] - own.start)
            write_row_group(
                writer,
                pa.DictionaryArray.from_arrays(codes, events.sequence_names[own], safe=False),
                entities.encode(entity[rows]),
                time[rows],
                events.start[own],
                events.end[own],
                marks.encode(mark[rows]) if marks else None,
            )


def read_event_table(source: Input, threads: int = 1) -> Events | None:
    """The events of a table in our own layout and order, or None for any other Parquet file."""
    with open_checked(source) as stream:
        file = parquet_reader(stream)
        description = read_description(file, source.label, "events")
        if not has_our_columns(file.schema_arrow):
            return None
        rows, mark_type = file.metadata.num_rows, find_marks(file, source.label)
        fix = f"Use a machine with more memory, or train on a cluster with {flag('scheduler')}."
        require_memory(rows * PEAK_BYTES_A_ROW, f"reading {source.label}", fix)
        readers = max(1, min(threads, _MOST_READERS, file.num_row_groups))

        def read(group: int) -> pa.Table:
            own = parquet_reader(stream, metadata=file.metadata, read_dictionary=COLUMNS[:2])
            columns = COLUMNS if mark_type is None else [*COLUMNS, MARK]
            return own.read_row_group(group, columns, use_threads=readers < threads)

        with closing(in_order(read, range(file.num_row_groups), readers)) as tables:
            events = read_event_rows(
                (batch for table in tables for batch in table.to_batches()),
                rows,
                description or {},
                source.label,
                lambda row: f"{source.label}, row {row + 1}",
                mark_type,
            )
        if events is not None and description is None:
            warn_if_description_was_lost(file.schema_arrow, source.label)
        return events


def read_event_rows(
    batches: Iterable[pa.RecordBatch],
    rows: int,
    description: dict[str, Any],
    label: str,
    name_row: Callable[[int], str],
    mark_type: pa.DataType | None = None,
) -> Events | None:
    """The events in `rows` rows, whose names are dictionary-encoded, or None if they are not in our order.

    With a `mark_type`, the events have marks, which are missing where a batch lacks the column.
    """
    try:
        return _EventReader(rows, label, name_row, mark_type).events(batches, description)
    except _OtherLayout:
        return None


def origins_in(description: dict[str, Any]) -> tuple[tuple[str, int], ...]:
    origins = description.get("origins")
    return tuple(origins.items()) if isinstance(origins, dict) else ()


def warn_if_description_was_lost(schema: pa.Schema, label: str) -> None:
    if schema.names[: len(COLUMNS)] == COLUMNS and schema.field(2).type == pa.float64():
        warn(
            f"{label}: it has the columns of an event table, but no `lazymhp` metadata, so its time unit is "
            f"not known, nor whether its times are dates. {HOW_TO_KEEP} Or name the unit with "
            f"{command('preprocess', time_unit=...)}."
        )


def has_our_columns(schema: pa.Schema) -> bool:
    """Tell whether a schema has the five columns of an event table, with their types."""
    if any(schema.names.count(name) != 1 for name in COLUMNS):
        return False
    types = [schema.field(name).type for name in COLUMNS]
    names = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types[:2]]
    return set(names) <= {pa.string(), pa.large_string()} and set(types[2:]) == {pa.float64()}


class _OtherLayout(Exception):
    """The rows are not in the order of an event table, so they need the general reader."""


class _Names:
    """Numbers for the names in the dictionaries of a column."""

    def __init__(self) -> None:
        self.numbering, self.dictionary, self.numbers = Numbering(), None, np.empty(0, np.int32)

    def number(self, dictionary: pa.Array, codes: np.ndarray) -> np.ndarray:
        if self.dictionary is None or not dictionary.equals(self.dictionary):
            self.dictionary, self.numbers = dictionary, self.numbering.number(dictionary)
        if len(codes) and not 0 <= codes.min() <= codes.max() < len(dictionary):
            raise pa.ArrowInvalid("a name is not in its dictionary")
        return self.numbers.take(codes)

    def used(self, numbers: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        """The names that these numbers stand for, and the same numbers without gaps."""
        text, offsets = name_buffers(self.numbering.names())
        if offsets[-1] >= 2**31:
            raise MemoryError
        names = text_from_buffers(text[: offsets[-1]].copy(), offsets)
        used = np.zeros(len(self.numbering), bool)
        used[numbers] = True
        if not used.all():
            names = take_names(names, np.flatnonzero(used))
            numbers = (np.cumsum(used, dtype=np.int32) - 1)[numbers]
        return _checked_text(names), numbers


def _checked_text(names: pa.Array) -> pa.Array:
    names.validate(full=True)
    return names if names.type == pa.string() else names.cast(pa.string())


class _EventReader:
    """Reads a row group at a time, and keeps one row for each run of equal sequence names."""

    def __init__(
        self, rows: int, label: str, name_row: Callable[[int], str], mark_type: pa.DataType | None
    ) -> None:
        self.label, self.rows, self.name_row = label, rows, name_row
        self.time, self.entity = np.empty(rows), np.empty(rows, np.int32)
        self.mark = None if mark_type is None else np.full(rows, np.nan)
        self.mark_names = Numbering() if mark_type == pa.string() else None
        self.rows_read = self.events_read = 0
        self.entity_names, self.sequence_names = _Names(), _Names()
        self.runs: list[tuple[np.ndarray, ...]] = []

    def events(self, batches: Iterable[pa.RecordBatch], description: dict[str, Any]) -> Events:
        for batch in batches:
            self.add(batch)
        if self.rows_read != self.rows:
            raise damaged(self.label, "it has fewer rows than it declares")
        if self.rows == 0:
            raise LazyMHPError(f"{self.label}: the table has no rows. Check the step that wrote it.")
        sequence, row, offset, start, end = map(np.concatenate, zip(*self.runs, strict=True))
        sequence_names, sequence = self.sequence_names.used(sequence)
        is_new = np.append(True, sequence[1:] != sequence[:-1])
        moved = ~is_new[1:] & ((start[1:] != start[:-1]) | (end[1:] != end[:-1]))
        self.check(~moved, "its window differs from that of the sequence's other rows", row[1:])
        if np.count_nonzero(is_new) != len(sequence_names):
            raise _OtherLayout
        if not np.array_equal(sequence[is_new], np.arange(len(sequence_names))):
            sequence_names = take_names(sequence_names, sequence[is_new])
        offsets, time = np.append(offset[is_new], self.events_read), self.time[: self.events_read]
        if not in_time_order(time, offsets).all():
            raise _OtherLayout
        entity_names, entity = self.entity_names.used(self.entity[: self.events_read])
        return unchecked(
            Events,
            entity_names=entity_names,
            sequence_names=sequence_names,
            offsets=offsets,
            entity=entity,
            time=time,
            start=start[is_new],
            end=end[is_new],
            time_unit=description.get("time_unit"),
            dates=description.get("dates") is True,
            window_inferred=description.get("window_inferred") is True,
            source=self.label,
            origins=origins_in(description),
            time_zone=description.get("time_zone"),
            mark=None if self.mark is None else self.mark[: self.events_read],
            mark_names=None if self.mark_names is None else _checked_text(self.mark_names.names()),
        )

    def add(self, batch: pa.RecordBatch) -> None:
        if self.rows_read + len(batch) > self.rows:
            raise damaged(self.label, "it has more rows than it declares")
        if len(batch) == 0:
            return
        for name in ("sequence", "start", "end"):
            self.check(validity(batch[name]), f"`{name}` is null")
        entities, is_event = batch["entity"], validity(batch["time"])
        self.check(is_event == validity(entities), "only one of `entity` and `time` is null")
        time, start, end = (to_numpy(batch[name]) for name in COLUMNS[2:])
        sequence = to_numpy(batch["sequence"].indices)
        changes = (sequence[1:] != sequence[:-1]) | (start[1:] != start[:-1]) | (end[1:] != end[:-1])
        heads = np.flatnonzero(np.append(True, changes))
        rows, starts, ends = heads + self.rows_read, start[heads], end[heads]
        self.check(np.isfinite(starts) & np.isfinite(ends), "its window is not finite", rows)
        self.check(starts <= ends, "its window ends before it starts", rows)
        self.check(np.isfinite(time) | ~is_event, "its time is NaN or infinite")
        self.check((time <= end) | ~is_event, "the event is after the `end` of its window")
        if self.mark is not None and MARK in batch.schema.names:
            mark = mark_values(as_marks(batch[MARK]), self.mark_names)
            self.check(~np.isinf(mark), "its mark is infinite")
            self.mark[self.events_read :][: np.count_nonzero(is_event)] = mark[is_event]
        events_before, codes = heads, to_numpy(entities.indices)
        if not is_event.all():
            events_before = heads - np.searchsorted(np.flatnonzero(~is_event), heads)
            time, codes = time[is_event], codes[is_event]
        names = self.sequence_names.number(batch["sequence"].dictionary, sequence[heads])
        self.runs.append((names, rows, events_before + self.events_read, starts, ends))
        own = slice(self.events_read, self.events_read + len(time))
        self.time[own], self.entity[own] = time, self.entity_names.number(entities.dictionary, codes)
        self.rows_read += len(batch)
        self.events_read += len(time)

    def check(self, is_good: np.ndarray, cause: str, rows: np.ndarray | None = None) -> None:
        """`is_good` covers the rows of the current batch, or else the given `rows`."""
        if not is_good.all():
            place = int(np.argmin(is_good))
            row = self.rows_read + place if rows is None else rows[place]
            raise LazyMHPError(f"{self.name_row(int(row))}: {cause}. Correct or remove that row.")
