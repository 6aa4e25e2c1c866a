"""EasyTPP's JSON: an object for each sequence, with the lists `time_since_start` and `type_event`."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...columns.arrays import text_array
from ...errors import LazyMHPError
from ..reading import json_records
from ..reading.json_records import as_text, records
from ..reading.json_shapes import JsonRecords, unwrapped
from ..reading.rows import Reading, Rows, make_rows
from ..text.raw_files import RawFile
from ..text.texts import pick

_TIMES, _TYPES = "time_since_start", "type_event"
_SPLITS = ("train", "dev", "test")
_BATCH_EVENTS = 200_000


def recognises(head: bytes, is_whole: bool) -> bool:
    lists = rb'"(time_since_(start|last_event)|type_event|train|dev|test)"\s*:\s*(\{\s*"\d+"\s*:\s*)?\['
    is_named = re.search(lists, head) or re.match(rb'\s*\[\s*\[\s*\{[^\]]*"type_event"', head)
    return bool(is_named) and json_records.recognises(head)


def has_its_columns(schema: pa.Schema) -> bool:
    """As in the Parquet files that Hugging Face makes of these data sets."""
    is_list = {field.name: "list<" in str(field.type) for field in schema}
    return is_list.get(_TYPES, False) and is_list.get(_TIMES, False)


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    found = unwrapped(records(reading.text(file), reading, dict | list), reading, _is_sequence_or_splits)
    yield from _batches(_sequences(found, reading), reading)


def read_parquet(parquet: pq.ParquetFile, reading: Reading) -> Iterator[Rows]:
    reading.row_word = "row"
    columns = [name for name in ("seq_idx", _TYPES, _TIMES) if name in parquet.schema_arrow.names]
    rows = (row for batch in parquet.iter_batches(1000, columns=columns) for row in batch.to_pylist())
    return _batches(enumerate(rows, 1), reading)


def _batches(sequences: JsonRecords, reading: Reading) -> Iterator[Rows]:
    reading.description = f"EasyTPP sequences; entity = {_TYPES}, time = {_TIMES}"
    reading.has_empty_sequences = reading.is_nameless = True
    batch: list[tuple[int, str, list[Any], list[Any]]] = []
    uses: Counter[str] = Counter()
    n_events = 0
    for position, (line, record) in enumerate(sequences, 1):
        types, times = record.get(_TYPES), record.get(_TIMES)
        if not isinstance(types, list) or not isinstance(times, list) or len(types) != len(times):
            fix = "Give both, with one value for each event."
            reading.reject_line(line, f"`{_TYPES}` and `{_TIMES}` are not lists of one length. {fix}")
            continue
        # seq_idx starts again in each file, so it is a position like any other.
        index = _whole(record.get("seq_idx")) or str(position)
        uses[index] += 1
        name = f"{reading.name}:{index}" + (f"#{uses[index]}" if uses[index] > 1 else "")
        batch.append((line, name, types or [None], times or [None]))
        n_events += len(times) + 1
        if n_events >= _BATCH_EVENTS:
            yield _rows(batch)
            batch, n_events = [], 0
    if batch:
        yield _rows(batch)


def _is_sequence_or_splits(record: Any) -> bool:
    if not isinstance(record, dict) or any(name in record for name in _SPLITS):
        return True
    times = record.get(_TIMES)
    return isinstance(times, list) and not (times and isinstance(times[0], list))


def _sequences(found: JsonRecords, reading: Reading) -> JsonRecords:
    """Also those of a pickle that was converted as it is: `{"train": [[{event}, ...], ...], ...}`."""
    for line, record in found:
        if isinstance(record, list):
            yield line, _as_lists(record)
            continue
        splits = [name for name in _SPLITS if isinstance(record.get(name), list) and record[name]]
        if _TIMES in record or not splits:
            yield line, record
            continue
        if len(splits) > 1:
            raise LazyMHPError(
                f"{reading.place(line)}: it holds the splits {', '.join(splits)}. Write each to its own file."
            )
        for events in record[splits[0]]:
            yield line, _as_lists(events)


def _as_lists(events: Any) -> dict[str, Any]:
    if isinstance(events, list) and all(isinstance(event, dict) for event in events):
        return {key: [event.get(key) for event in events] for key in (_TYPES, _TIMES)}
    return events if isinstance(events, dict) else {}


def _whole(value: Any) -> str:
    """Types and indices are whole numbers, which NumPy arrays of floats write as `2.0`."""
    return (as_text(value) or "").removesuffix(".0")


def _rows(batch: list[tuple[int, str, list[Any], list[Any]]]) -> Rows:
    lines, names, types, times = zip(*batch, strict=True)
    sequence = np.repeat(np.arange(len(batch)), list(map(len, times)))
    return make_rows(
        np.array(lines)[sequence],
        sequence=pick(text_array(names), sequence),
        entity=text_array(_whole(value) for values in types for value in values),
        time=text_array(as_text(value) or str(value or "") for values in times for value in values),
    )
