"""Files of one JSON object that holds all the records: in a list, or column by column as pandas writes."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from .rows import Reading

JsonRecords = Iterator[tuple[int, Any]]


def unwrapped(records: JsonRecords, reading: Reading, is_record: Callable[[Any], bool]) -> JsonRecords:
    """Return the records inside a file's only object, if it is a container, or else the same records.

    Inner records are numbered from 1, since they may share one line.
    """
    first = list(islice(records, 2))
    if len(first) == 1 and not is_record(first[0][1]) and (inside := _inside(first[0][1])) is not None:
        reading.bad_rows.flush()
        reading.row_word = "record"
        return enumerate(inside, 1)
    return chain(first, records)


def _inside(whole: Any) -> list[dict[str, Any]] | None:
    """Return the records in an object of a known shape, such as those of pandas' `to_json`, or None."""
    if not isinstance(whole, dict):
        return None
    values = list(whole.values())
    names, rows = whole.get("columns", []), whole.get("data", [])
    if _is_list_of(names, str) and _is_list_of(rows, list) and all(len(row) == len(names) for row in rows):
        return [dict(zip(names, row, strict=True)) for row in rows]
    if len(lists := [value for value in values if _is_list_of(value, dict)]) == 1:
        return lists[0]
    if len(values) < 2:
        return None
    if _is_list_of(values, dict) and all(value.keys() == values[0].keys() for value in values):
        return [{name: column[index] for name, column in whole.items()} for index in values[0]]
    if _is_list_of(values, list) and len(set(map(len, values))) == 1:
        return [dict(zip(whole, row, strict=True)) for row in zip(*values, strict=True)]
    return None


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)
