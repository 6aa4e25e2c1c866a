"""Sorting rows by sequence, time and entity: by Arrow when they are few, else out of core by DuckDB.

DuckDB sees only batches under names of ours. It is given no user's file, name or text as SQL.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import to_arrow, to_numpy
from ..errors import LazyMHPError, first_line
from .background import in_background
from .collect import NO_EVENT
from .scratch import no_room, scratch_folder

FEW_ROWS = 200_000
BATCH_ROWS = 1 << 17
_MEMORY_A_THREAD = 150_000_000
_KEYS = ["sequence", "time", "entity"]
# The type of each column, and its value in the rows of a file that lacks it.
_COLUMNS = {
    "sequence": (pa.string(), 0),
    "time": (pa.float64(), 0),
    "entity": (pa.int32(), 0),
    "lost_digits": (pa.int16(), np.int16(0)),
    "start": (pa.float64(), np.nan),
    "end": (pa.float64(), np.nan),
    "place": (pa.int64(), np.int64(-1)),
}


def in_name_order(names: pa.Array, memory: float) -> tuple[pa.Array, np.ndarray]:
    """The names sorted, and the new number of each, so that ties have one order whatever the input's."""
    if len(names) <= FEW_ROWS:
        order = to_numpy(pc.sort_indices(names))
    else:
        table = pa.Table.from_arrays(
            [names, to_arrow(np.arange(len(names), dtype=np.int32))], ["name", "old"]
        )
        with _query("SELECT old FROM unsorted ORDER BY name", table.to_reader(BATCH_ROWS), memory) as batches:
            order = np.concatenate([to_numpy(batch["old"]) for batch in batches])
    new_numbers = np.full(len(names) + 1, NO_EVENT, np.int32)  # the last is where NO_EVENT points
    new_numbers[order] = np.arange(len(names), dtype=np.int32)
    return names.take(to_arrow(order)), new_numbers


@contextmanager
def sorted_rows(
    batches: Iterable[pa.RecordBatch],
    n_rows: int,
    columns: set[str],
    new_numbers: np.ndarray,
    memory: float,
    progress: Callable[[int], None],
) -> Iterator[Iterator[pa.RecordBatch]]:
    schema = pa.schema([(name, kind) for name, (kind, _) in _COLUMNS.items() if name in columns])
    n_taken = 0

    def alike() -> Iterator[pa.RecordBatch]:
        nonlocal n_taken
        for batch in batches:
            arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
            arrays["entity"] = to_arrow(new_numbers[to_numpy(batch["entity"])])
            for name in columns - arrays.keys():
                arrays[name] = to_arrow(np.full(len(batch), _COLUMNS[name][1]))
            n_taken += len(batch)
            yield pa.RecordBatch.from_arrays([arrays[name] for name in schema.names], schema=schema)

    if n_rows <= FEW_ROWS:
        table = pa.Table.from_batches(alike(), schema).combine_chunks()
        yield iter(table.sort_by([(key, "ascending") for key in _KEYS]).to_batches(BATCH_ROWS))
        return
    reader = pa.RecordBatchReader.from_batches(schema, alike())
    statement = "SELECT * FROM unsorted ORDER BY sequence, time, entity"
    with _query(statement, reader, memory, lambda: progress(n_taken)) as result:
        yield result


@contextmanager
def _query(
    statement: str,
    rows: pa.RecordBatchReader,
    memory: float,
    while_waiting: Callable[[], None] = lambda: None,
) -> Iterator[Iterator[pa.RecordBatch]]:
    import duckdb

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def batches(connection: duckdb.DuckDBPyConnection) -> Generator[pa.RecordBatch, None, None]:
        try:
            # Given the reader itself, DuckDB would load pyarrow.dataset, which reads far ahead.
            connection.register("unsorted", rows.__arrow_c_stream__())
            yield from connection.sql(statement).to_arrow_reader(BATCH_ROWS)
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            if "memory" in first_line(error).lower():
                raise LazyMHPError("the sort does not fit in its memory. Raise --memory-limit.") from None
            raise no_room(error) from None

    with scratch_folder() as folder:
        settings: dict[str, Any] = {
            "memory_limit": f"{int(memory)}B",
            "threads": max(1, min(cores, int(memory // _MEMORY_A_THREAD))),
            "temp_directory": os.path.join(folder, "spill"),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET enable_progress_bar = false; SET enable_external_access = false")
            with in_background(
                batches(connection), interrupt=connection.interrupt, while_waiting=while_waiting
            ) as result:
                yield result
