"""A table as JSON Lines, or as a JSON array, with an object for each event."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import text_array
from ...spelling import flag
from ..preprocess_options import PreprocessOptions
from ..reading.columns import Columns
from ..reading.header import ROWS_SAMPLED
from ..reading.json_records import as_text, records
from ..reading.json_shapes import JsonRecords, unwrapped
from ..reading.roles import choose_columns, header_score
from ..reading.rows import Reading, Rows, make_rows
from ..text.raw_files import RawFile
from ..text.strings import pick, shown

# Bounds the memory that a batch takes while its values are Python objects.
_BATCH_ROWS = 50_000
_RECORDS_SEARCHED = 100  # for keys; one that first appears later cannot be a column


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    objects = unwrapped(records(reading.text(file), reading), reading, partial(_is_event, reading.options))
    yield from record_rows(objects, reading, "JSON records")


def record_rows(objects: JsonRecords, reading: Reading, kind: str) -> Iterator[Rows]:
    """Yield rows from dictionaries, whose keys are the columns. `kind` names the format in messages."""
    first = list(islice(objects, _RECORDS_SEARCHED))
    keys = list(dict.fromkeys(key for _, record in first for key in record))
    if not keys:
        return
    # A field inside an object becomes a column when a flag names it, as in `user.id`.
    flags = [part for name in reading.options.column_flags.values() for part in (name, *name.split("+"))]
    paths = [name for name in flags if name not in keys and any(_field(one, name) for _, one in first)]
    keys += dict.fromkeys(paths)
    first_rows = [[as_text(_field(record, key)) or "" for key in keys] for _, record in first[:ROWS_SAMPLED]]
    columns = choose_columns(reading, keys, first_rows, kind)
    used = [keys[index] for index in columns.indices]
    get = _field if paths else dict.get
    picked = ((line, *[get(record, key) for key in used]) for line, record in chain(first, objects))
    while batch := list(islice(picked, _BATCH_ROWS)):
        yield _rows(batch, columns, keys, reading)


def _is_event(options: PreprocessOptions, record: dict[str, Any]) -> bool:
    return header_score([key for key, value in record.items() if as_text(value)], options) >= 2


def _field(record: dict[str, Any], path: str) -> Any:
    """Look up a key, or a dotted path such as `user.id`. Return None if it is absent."""
    if path in record:
        return record[path]
    outer, _, rest = path.partition(".")
    return _field(record[outer], rest) if isinstance(record.get(outer), dict) else None


def _explain_nested(role: str, key: str, column: Sequence[Any], row: int) -> str:
    fix = "Give it one value."
    if isinstance(column[row], dict) and column[row]:
        path = f"{key}.{next(iter(column[row]))}"
        fix = f"Name one of its fields, as in {flag(f'{role}_col', path, typed=shown(path))}."
    return f"{shown(key)} holds a list or an object. {fix}"


def _rows(batch: list[tuple[Any, ...]], columns: Columns, keys: list[str], reading: Reading) -> Rows:
    numbers, *values = zip(*batch, strict=True)
    lines, is_good = np.array(numbers), np.ones(len(batch), bool)

    def column(role: str, index: int) -> pa.Array:
        own = values[columns.indices.index(index)]
        cells = [as_text(value) for value in own]
        is_nested = np.array([cell is None for cell in cells]) & is_good
        reading.reject(lines, is_nested, partial(_explain_nested, role, keys[index], own))
        is_good[is_nested] = False
        return text_array(cell or "" for cell in cells)

    return pick(make_rows(lines, **columns.gather(column)), is_good)
