"""A table as JSON Lines, or as a JSON array, with an object for each event."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from ..columns import choose_columns
from ..reading import Reading, Rows, make_rows
from ..sources import RawFile
from ..texts import joined, pick, shown, texts
from .json_records import as_text, records

_BATCH_ROWS = 50_000


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    objects = records(reading.text(file), reading)
    first = list(islice(objects, 100))
    keys = list(dict.fromkeys(key for _, record in first for key in record))
    if not keys:
        return
    first_rows = [[as_text(record.get(key)) or "" for key in keys] for _, record in first[:30]]
    chosen = choose_columns(reading, keys, first_rows, "JSON records")
    used = [keys[place] for place in chosen.values()]
    picked = ((line, *map(record.get, used)) for line, record in chain(first, objects))
    while batch := list(islice(picked, _BATCH_ROWS)):
        yield _rows(batch, dict(zip(chosen, used, strict=True)), reading)


def _rows(batch: list[tuple[Any, ...]], keys: dict[str, str], reading: Reading) -> Rows:
    numbers, *values = zip(*batch, strict=True)
    lines, is_good = np.array(numbers), np.ones(len(batch), bool)
    columns = {}
    for (role, key), column in zip(keys.items(), values, strict=True):
        cells = [as_text(value) for value in column]
        is_nested = np.array([cell is None for cell in cells]) & is_good
        message = f"{shown(key)} holds a list or an object. Give it one value."
        reading.reject(lines, is_nested, lambda _, message=message: message)  # type: ignore[misc]
        is_good &= ~is_nested
        columns[role] = texts(cell or "" for cell in cells)
    if "clock" in columns:
        columns["time"] = joined(columns["time"], " ", columns.pop("clock"))
    return pick(make_rows(lines, **columns), is_good)
