"""From chunks of finished rows to an event table on disk, or to the `Events` that reading it would give."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...columns.arrays import take_names, to_arrow, to_numpy
from ...columns.checks import unchecked
from ...columns.numbering import DictionaryEncoder
from ...events import Events
from ...files.event_table import ROWS_IN_GROUP, write_row_group
from ...files.mark_column import MarkEncoder
from .collect import NO_EVENT
from .filters import Chunk


def write_chunks(
    chunks: Iterable[Chunk], entity_names: pa.Array, marks: MarkEncoder | None, writer: pq.ParquetWriter
) -> None:
    """Write the chunks to an event table, in row groups of equal size."""
    entities = DictionaryEncoder(entity_names)
    with ThreadPoolExecutor(1) as thread:  # writes one row group while the next is selected
        writing = None
        for chunk in _of_equal_size(chunks):
            sequence = np.repeat(np.arange(len(chunk.names), dtype=np.int32), chunk.n_rows)
            sequences = pa.DictionaryArray.from_arrays(to_arrow(sequence), chunk.names, safe=False)
            columns = sequences, entities.encode(chunk.entity), chunk.time, chunk.start, chunk.end
            mark = marks.encode(chunk.mark) if marks and chunk.mark is not None else None
            if writing:
                writing.result()
            writing = thread.submit(write_row_group, writer, *columns, mark)
        if writing:
            writing.result()


def gather_events(
    chunks: Iterable[Chunk], entity_names: pa.Array, marks: MarkEncoder | None, **details: Any
) -> Events:
    """Join the chunks into `Events`, keeping only the names in use. `details` are its other fields."""
    whole = _joined(list(chunks))
    is_event = whole.entity != NO_EVENT
    entities = DictionaryEncoder(entity_names).encode(whole.entity[is_event])
    n_events = whole.n_rows * is_event[np.cumsum(whole.n_rows) - 1]
    if marks and whole.mark is not None:
        details["mark"] = mark = whole.mark[is_event]
        if marks.names is not None:
            used = marks.encode(mark)
            details["mark"] = np.where(np.isnan(mark), np.nan, to_numpy(used.indices))
            details["mark_names"] = used.dictionary
    return unchecked(
        Events,
        entity_names=entities.dictionary,
        sequence_names=whole.names,
        offsets=np.append(0, np.cumsum(n_events)),
        entity=to_numpy(entities.indices).copy(),
        time=whole.time[is_event],
        start=whole.start,
        end=whole.end,
        **details,
    )


def _joined(chunks: list[Chunk]) -> Chunk:
    """Concatenate chunks, merging a sequence that continues from one into the next."""
    is_new = np.concatenate([np.arange(len(chunk.names)) >= chunk.continues for chunk in chunks])
    is_new[0] = True
    start, end, n_rows, entity, time = (
        np.concatenate([getattr(chunk, name) for chunk in chunks])
        for name in ("start", "end", "n_rows", "entity", "time")
    )
    marks = [chunk.mark for chunk in chunks if chunk.mark is not None]
    mark, heads = np.concatenate(marks) if marks else None, np.flatnonzero(is_new)
    names = take_names(pa.concat_arrays([chunk.names for chunk in chunks]), heads)
    return Chunk(names, start[heads], end[heads], np.add.reduceat(n_rows, heads), entity, time, False, mark)


def _slice(chunk: Chunk, low: int, high: int) -> Chunk:
    ends = np.cumsum(chunk.n_rows)
    n_rows = np.clip(ends, low, high) - np.clip(ends - chunk.n_rows, low, high)
    shown = np.flatnonzero(n_rows)
    names, rows = take_names(chunk.names, shown), slice(low, high)
    start, end = chunk.start[shown], chunk.end[shown]
    mark = None if chunk.mark is None else chunk.mark[rows]
    return Chunk(names, start, end, n_rows[shown], chunk.entity[rows], chunk.time[rows], False, mark)


def _of_equal_size(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Recut the chunks into row groups, so that the file's bytes do not depend on the sort's batches."""
    held: list[Chunk] = []
    n_held = 0
    for chunk in chunks:
        held.append(chunk)
        n_held += len(chunk.time)
        while n_held >= ROWS_IN_GROUP:
            whole = _joined(held)
            yield _slice(whole, 0, ROWS_IN_GROUP)
            held = [_slice(whole, ROWS_IN_GROUP, n_held)] if n_held > ROWS_IN_GROUP else []
            n_held -= ROWS_IN_GROUP
    if held:
        yield _joined(held)
