"""The column `mark` of a table, and the floats that `Events` keeps for it."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..columns.arrays import name_buffers, to_arrow, to_numpy, validity
from ..columns.numbering import DictionaryEncoder, Numbering
from ..errors import warn

MARK = "mark"


def type_as_marks(kind: pa.DataType) -> pa.DataType | None:
    """float64 for numbers, string for names, and None for a type that holds neither."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return pa.float64()
    return pa.string() if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.bool_()) else None


def find_marks(table: pq.ParquetFile | pa.Table, label: str) -> pa.DataType | None:
    """The type of the table's marks, if any. Nobody asked for them, so a fault costs only a warning."""
    schema = table.schema if isinstance(table, pa.Table) else table.schema_arrow
    if MARK not in schema.names:
        return None
    if schema.names.count(MARK) > 1:
        cause = "two columns have that name"
    elif (kind := type_as_marks(schema.field(MARK).type)) is None:
        cause = f"its type, {schema.field(MARK).type}, holds neither numbers nor names"
    elif kind == pa.float64() and _has_infinity(
        table[MARK].chunks if isinstance(table, pa.Table) else _unbounded(table)
    ):
        cause = "it holds an infinite number"
    else:
        return kind
    warn(f"{label}: the column `{MARK}` is ignored, since {cause}. To use it as marks, correct that.")
    return None


def _has_infinity(chunks: Iterable[pa.Array]) -> bool:
    return any(np.isinf(mark_values(as_marks(chunk), None)).any() for chunk in chunks)


def _unbounded(file: pq.ParquetFile) -> Iterator[pa.Array]:
    """The marks of the row groups whose statistics do not show that they are finite."""
    place = [column.path for column in file.schema].index(MARK)
    for group in range(file.num_row_groups):
        known = file.metadata.row_group(group).column(place).statistics
        bounds = (known.min, known.max) if known is not None and known.has_min_max else (None,)
        if not all(isinstance(bound, int | float) and np.isfinite(bound) for bound in bounds):
            yield from (batch[MARK] for batch in file.iter_batches(row_groups=[group], columns=[MARK]))


def as_marks(column: pa.Array) -> pa.Array:
    """Cast a column to the type that `type_as_marks` gives, with null in the place of NaN."""
    if pa.types.is_dictionary(column.type):
        return as_marks(column.dictionary).take(column.indices)
    column = column.cast(type_as_marks(column.type), safe=False)
    if column.type == pa.string():
        return column
    return to_arrow(to_numpy(column), validity(column) & ~np.isnan(to_numpy(column)))


def mark_values(marks: pa.Array, names: Numbering | None) -> np.ndarray:
    """Convert the result of `as_marks` to floats: the numbers themselves, or each name's number in `names`.

    A null or an empty name becomes NaN.
    """
    if names is None:
        return np.where(validity(marks), to_numpy(marks), np.nan)
    marks = marks.cast(pa.string())
    given = np.flatnonzero(validity(marks) & (np.diff(name_buffers(marks)[1]) > 0))
    values = np.full(len(marks), np.nan)
    values[given] = names.number(marks.take(to_arrow(given)))
    return values


def name_positions(values: np.ndarray) -> np.ndarray:
    """Marks that are names as int32, with -1 for a missing one."""
    return np.where(np.isnan(values), -1, values).astype(np.int32)


class MarkEncoder:
    """Turns the floats of `Events.mark` back into a column of numbers or of names."""

    def __init__(self, names: pa.Array | None) -> None:
        self.names = None if names is None else DictionaryEncoder(names)
        self.type = pa.float64() if names is None else pa.dictionary(pa.int32(), pa.string())

    def encode(self, values: np.ndarray) -> pa.Array:
        if self.names is None:
            return to_arrow(values, ~np.isnan(values))
        return self.names.encode(name_positions(values))
