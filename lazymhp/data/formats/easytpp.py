"""EasyTPP's JSON: an object for each sequence, with the lists `time_since_start` and `type_event`."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import LazyMHPError
from ..reading import json_records
from ..reading.json_records import as_text, records
from ..reading.json_shapes import JsonRecords, unwrapped
from ..reading.rows import Reading, Rows, SequenceRecord, sequence_rows
from ..text.raw_files import RawFile

_TIMES, _TYPES = "time_since_start", "type_event"
_SPLITS = ("train", "dev", "test")


def recognises(head: bytes, is_whole: bool) -> bool:
    lists = rb'"(time_since_(start|last_event)|type_event|train|dev|test)"\s*:\s*(\{\s*"\d+"\s*:\s*)?\['
    is_named = re.search(lists, head) or re.match(rb'\s*\[\s*\[\s*\{[^\]]*"type_event"', head)
    return bool(is_named) and json_records.recognises(head)


def has_its_columns(schema: pa.Schema) -> bool:
    """Whether a Parquet file has EasyTPP's two columns of lists, as Hugging Face's copies do."""
    is_list = {field.name: "list<" in str(field.type) for field in schema}
    return is_list.get(_TYPES, False) and is_list.get(_TIMES, False)


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    found = unwrapped(records(reading.text(file), reading, dict | list), reading, _is_sequence_or_splits)
    yield from sequence_rows(_named(_sequences(found, reading), reading))


def read_parquet(parquet: pq.ParquetFile, reading: Reading) -> Iterator[Rows]:
    reading.row_word = "row"
    columns = [name for name in ("seq_idx", _TYPES, _TIMES) if name in parquet.schema_arrow.names]
    rows = (row for batch in parquet.iter_batches(1000, columns=columns) for row in batch.to_pylist())
    return sequence_rows(_named(enumerate(rows, 1), reading))


def _named(sequences: JsonRecords, reading: Reading) -> Iterator[tuple[int, SequenceRecord]]:
    """Check and name each sequence, and yield it in the form that `sequence_rows` takes."""
    reading.description = f"EasyTPP sequences; entity = {_TYPES}, time = {_TIMES}"
    reading.has_empty_sequences = reading.is_nameless = True
    uses: Counter[str] = Counter()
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
        texts = [as_text(time) or str(time or "") for time in times] or [""]  # an empty sequence has one row
        yield len(times) + 1, (line, name, map(_whole, types or [None]), texts)


def _is_sequence_or_splits(record: Any) -> bool:
    if not isinstance(record, dict) or any(name in record for name in _SPLITS):
        return True
    times = record.get(_TIMES)
    return isinstance(times, list) and not (times and isinstance(times[0], list))


def _sequences(found: JsonRecords, reading: Reading) -> JsonRecords:
    """Yield a record with the two lists for each sequence.

    This also unpacks a converted pickle: `{"train": [[{event}, ...], ...], ...}`.
    """
    for line, record in found:
        if isinstance(record, list):
            yield line, _as_lists(record)
            continue
        splits = [name for name in _SPLITS if isinstance(record.get(name), list) and record[name]]
        if _TIMES in record or not splits:
            yield line, record
            continue
        if len(splits) > 1:
            cause = f"it holds the splits {', '.join(splits)}"
            raise LazyMHPError(f"{reading.locate(line)}: {cause}. Write each to its own file.")
        for events in record[splits[0]]:
            yield line, _as_lists(events)


def _as_lists(events: Any) -> dict[str, Any]:
    if isinstance(events, list) and all(isinstance(event, dict) for event in events):
        return {key: [event.get(key) for event in events] for key in (_TYPES, _TIMES)}
    return events if isinstance(events, dict) else {}


def _whole(value: Any) -> str:
    """Return a type or an index as text, without the `.0` that an array of floats gives it."""
    return (as_text(value) or "").removesuffix(".0")
