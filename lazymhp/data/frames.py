"""pandas and Polars data frames as Arrow tables."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import LazyMHPError, first_line, warn

_MIXED = b"lazymhp.mixed"  # in a field's metadata: the types that its column mixed
_KINDS: dict[str, Any] = {
    "bool": bool | np.bool_,
    "timedelta": timedelta | np.timedelta64,
    "number": Real,
    "text": str,
    "datetime": datetime,
}


def arrow_table(frame: Any, label: str) -> pa.Table:
    """Convert a data frame to Arrow, column by column, so that one odd column does not fail the rest.

    A column that Arrow cannot hold becomes the text of its values. A named pandas index gives the first
    columns.
    """
    try:
        if hasattr(frame, "iloc"):
            frame = frame.reset_index(drop=not any(name and name not in frame for name in frame.index.names))
            columns = [_from_pandas(values) for _, values in frame.items()]
        elif hasattr(frame, "with_columns"):
            columns = [_from_polars(values) for values in frame.get_columns()]
        else:
            return pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError, AttributeError) as error:
        raise LazyMHPError(
            f"{label} cannot be read as columns ({first_line(error)}). Give a table with named columns."
        ) from None
    fields = [
        pa.field(str(name), column.type, metadata={_MIXED: " and ".join(kinds)} if len(kinds) > 1 else None)
        for name, (column, kinds) in zip(frame.columns, columns, strict=True)
    ]
    return pa.table([column for column, _ in columns], schema=pa.schema(fields))


def warn_of_mixed_types(table: pa.Table, used: Collection[str], label: str) -> None:
    """Warn of each of the `used` columns that `arrow_table` turned into text because it mixed types."""
    for field in table.schema:
        if field.name in used and (kinds := (field.metadata or {}).get(_MIXED)):
            warn(
                f"{label}: the column {field.name!r} mixes {kinds.decode()} values, so each is read as its "
                "text. Give the column one type."
            )


def _from_pandas(values: Any) -> tuple[pa.Array, list[str]]:
    # Arrow would quietly take a number among dates for microseconds, so it gets no mixed column.
    distinct = values.cat.categories if values.dtype == "category" else values
    if distinct.dtype != object or len(_kinds(distinct.dropna().to_numpy())) < 2:
        with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(values, from_pandas=True), []
    return _from_objects(values.astype(object).where(values.notna(), None).tolist())


def _from_polars(values: Any) -> tuple[pa.Array, list[str]]:
    # Polars would hand Arrow the addresses of objects, and Arrow has no integers of 128 bits.
    if values.dtype.is_object() or "Int128" in str(values.dtype):
        return _from_objects(values.to_list())
    return pa.table(values.to_frame()).column(0), []


def _from_objects(values: list[Any]) -> tuple[pa.Array, list[str]]:
    """Convert Python objects to an Arrow array, and also return the kinds of value among them."""
    if len(kinds := _kinds(values)) < 2:
        with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(values, from_pandas=True), kinds
    return pa.array(map(_text, values), pa.large_string()), kinds


def _kinds(values: Iterable[Any]) -> list[str]:
    types = set(map(type, values)) - {type(None)}
    return sorted(
        {next((name for name in _KINDS if issubclass(one, _KINDS[name])), one.__name__) for one in types}
    )


def _text(value: Any) -> str | None:
    if value is None or (isinstance(value, float) and value != value):
        return None
    encoded = value if isinstance(value, bytes) else str(value).encode(errors="backslashreplace")
    return encoded.decode(errors="backslashreplace")
