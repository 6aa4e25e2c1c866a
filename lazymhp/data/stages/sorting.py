"""Sorting rows by sequence, time and entity: by Arrow when they are few, else out of core by DuckDB.

DuckDB sees only batches under names of ours. It is given no user's file, name or text as SQL.
"""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_arrow, to_numpy
from ...errors import LazyMHPError, first_line
from ...files.mark_column import name_positions
from ...spelling import flag
from ...system.machine import usable_cores
from ..text.background import in_background
from ..text.scratch import no_room, scratch_folder
from .collect import NO_EVENT, Collector
from .sort_keys import NameKeys

# Up to here Arrow sorts in memory, which saves loading DuckDB. Beyond, DuckDB can spill to disk.
FEW_ROWS = 200_000
# A batch is bounded in rows and in bytes of names. Larger ones take more memory, and fewer calls.
BATCH_ROWS = 1 << 17
_BATCH_BYTES = 1 << 26
# DuckDB gets a thread for each this many bytes, since every thread needs buffers of its own.
_MEMORY_A_THREAD = 150_000_000
# The value of each column that only some files have, in the rows of the others.
_FILLERS = {"lost_digits": np.int16(0), "start": np.nan, "end": np.nan, "location": np.int64(-1)}
_FILLERS |= {"mark": np.nan, "input_order": np.int64(2**62)}


def in_name_order(names: pa.Array, memory: float) -> tuple[pa.Array, np.ndarray]:
    """Sort names, and return them with the new number of each old one, and NO_EVENT as a last entry.

    Numbering entities by name gives tied events one order, whatever the order of the input.
    """
    if len(names) <= FEW_ROWS:
        order = to_numpy(pc.sort_indices(names))
    else:
        keys = NameKeys()
        keys.observe(names)
        old = to_arrow(np.arange(len(names), dtype=np.int32))
        table = pa.Table.from_arrays([*keys.encode(names), old], [*keys.types, "old"])
        statement = f"SELECT old FROM unsorted ORDER BY {', '.join(keys.types)}"
        with _query(statement, table.to_reader(BATCH_ROWS), BATCH_ROWS, memory) as batches:
            order = np.concatenate([to_numpy(batch["old"]) for batch in batches])
    new_numbers = np.full(len(names) + 1, NO_EVENT, np.int32)  # the last is where NO_EVENT points
    new_numbers[order] = np.arange(len(names), dtype=np.int32)
    return names.take(to_arrow(order)), new_numbers


@contextmanager
def sorted_rows(
    collector: Collector,
    new_numbers: np.ndarray,
    new_marks: np.ndarray | None,
    memory: float,
    progress: Callable[[int], None],
) -> Iterator[Iterator[pa.RecordBatch]]:
    """Give the collector's rows as batches, sorted by sequence, time and entity.

    `new_numbers` and `new_marks` renumber the entities and named marks; see `in_name_order`. `memory` is in
    bytes. `progress` is called with the number of rows that the sort has taken in.
    """
    keys = collector.sequence_keys
    fillers = {name: filler for name, filler in _FILLERS.items() if name in collector.columns}
    order_by = keys.types | {"time": pa.float64(), "entity": pa.int32()}
    others = {name: pa.from_numpy_dtype(np.asarray(filler).dtype) for name, filler in fillers.items()}
    schema = pa.schema(order_by | others)
    # Duplicates may differ in their marks. The input's order may count only if the first alone is to stay.
    order = [*order_by, *[name for name in ("input_order", "mark") if name in others][:1]]
    n_taken = 0

    def encoded() -> Iterator[pa.RecordBatch]:
        nonlocal n_taken
        for batch in collector.rows.drain():
            if new_marks is not None and "mark" in batch.schema.names:
                mark = new_marks.take(name_positions(to_numpy(batch["mark"])))
                mark = np.where(mark < 0, np.nan, mark)
                batch = batch.drop_columns("mark").append_column("mark", to_arrow(mark))
            arrays = [*keys.encode(batch["sequence"]), batch["time"]]
            arrays.append(to_arrow(new_numbers.take(to_numpy(batch["entity"]))))
            for name, filler in fillers.items():
                is_there = name in batch.schema.names
                arrays.append(batch[name] if is_there else to_arrow(np.full(len(batch), filler)))
            n_taken += len(batch)
            yield pa.RecordBatch.from_arrays(arrays, schema=schema)

    def decoded(batch: pa.RecordBatch) -> pa.RecordBatch:
        names = keys.decode([batch[key] for key in keys.types])
        return batch.drop_columns(list(keys.types)).append_column("sequence", names)

    batch_rows = min(BATCH_ROWS, _BATCH_BYTES // keys.longest)
    if collector.rows.rows <= min(FEW_ROWS, _BATCH_BYTES // keys.longest):
        table = pa.Table.from_batches(encoded(), schema).combine_chunks()
        yield map(decoded, table.sort_by([(key, "ascending") for key in order]).to_batches(batch_rows))
        return
    reader = pa.RecordBatchReader.from_batches(schema, encoded())
    statement = f"SELECT * FROM unsorted ORDER BY {', '.join(order)}"
    with _query(statement, reader, batch_rows, memory, lambda: progress(n_taken)) as batches:
        yield map(decoded, batches)


@contextmanager
def _query(
    statement: str,
    rows: pa.RecordBatchReader,
    batch_rows: int,
    memory: float,
    while_waiting: Callable[[], None] = lambda: None,
) -> Iterator[Iterator[pa.RecordBatch]]:
    """Run SQL on `rows`, as the table `unsorted`, in a background thread, and give the result's batches."""
    import duckdb

    def batches(connection: duckdb.DuckDBPyConnection) -> Generator[pa.RecordBatch, None, None]:
        try:
            # Given the reader itself, DuckDB would load pyarrow.dataset, which reads far ahead.
            connection.register("unsorted", rows.__arrow_c_stream__())
            yield from connection.sql(statement).to_arrow_reader(batch_rows)
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            if "memory" in first_line(error).lower():
                fix = f"Raise {flag('memory_limit')}."
                raise LazyMHPError(f"the sort does not fit in its memory. {fix}") from None
            raise no_room(error) from None

    with scratch_folder() as folder:
        settings: dict[str, Any] = {
            "memory_limit": f"{int(memory)}B",
            "threads": max(1, min(usable_cores(), int(memory // _MEMORY_A_THREAD))),
            "temp_directory": os.path.join(folder, "spill"),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET enable_progress_bar = false; SET enable_external_access = false")
            with in_background(batches(connection), connection.interrupt, while_waiting) as result:
                yield result
