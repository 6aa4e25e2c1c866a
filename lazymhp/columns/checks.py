"""What `Model` and `Events` ask of arrays that come from outside. The kernels take all of it on trust."""

from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from ..errors import LazyMHPError
from ..system.units import SECONDS_IN
from .arrays import to_numpy, validity

Record = TypeVar("Record")


class Invalid(LazyMHPError, ValueError):
    """Its message is the bare cause, until whoever knows the subject puts it in a sentence."""


def unchecked(kind: type[Record], **values: Any) -> Record:
    """For what the package has made itself: checking it would cost a pass over every table."""
    record = object.__new__(kind)
    for field in fields(kind):  # type: ignore[arg-type]
        default = field.default if field.default_factory is MISSING else field.default_factory()
        vars(record)[field.name] = (
            values.pop(field.name) if default is MISSING else values.pop(field.name, default)
        )
    if values:
        raise TypeError(f"{kind.__name__} has no field {next(iter(values))}")
    return record


def altered(record: Record, **changes: Any) -> Record:
    """`dataclasses.replace`, unchecked."""
    kept = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    return unchecked(type(record), **kept | changes)


def distinct_names(values: Any, field: str, noun: str) -> pa.Array:
    try:
        names = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
        names = names if isinstance(names, pa.Array) else pa.array(names)
        names = names if pa.types.is_large_string(names.type) else names.cast(pa.string())
        names.validate(full=True)
    except (pa.ArrowException, TypeError):
        raise Invalid(f"`{field}` must hold names, as text") from None
    if names.null_count:
        raise Invalid(f"row {int(np.argmin(validity(names))) + 1}: `{field}` is null")
    codes = to_numpy(names.dictionary_encode().indices)
    if len(codes) and codes[-1] != len(names) - 1:
        row = int(np.argmax(codes != np.arange(len(names))))
        raise Invalid(f"row {row + 1}: the {noun} {names[row].as_py()!r} appears twice")
    return names


def numbers(
    values: Any, field: str, dtype: DTypeLike, *shape: int | None, signed: bool = False, gaps: bool = False
) -> np.ndarray:
    """A C-contiguous array of finite numbers, copied only if it has to be. None in `shape` is any length.

    With `gaps`, NaN is allowed too.
    """
    try:
        array = np.asarray(values)
    except ValueError:
        raise Invalid(f"the rows of `{field}` differ in length") from None
    if array.dtype.kind not in "biuf":
        raise Invalid(f"`{field}` must hold numbers")
    if array.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, array.shape, strict=True)
    ):
        wanted = " × ".join("N" if size is None else str(size) for size in shape)
        raise Invalid(f"`{field}` has the shape {' × '.join(map(str, array.shape)) or '()'}, not {wanted}")
    least = array.min(initial=0)
    if not (np.isfinite(least) and np.isfinite(array.max(initial=0)) and (signed or least >= 0)):
        rule = "finite" if signed else "finite and not negative"
        is_good = np.isfinite(array) & (signed | (array >= 0))
        require(is_good | (gaps & np.isnan(array)), array, field, rule)
    with np.errstate(invalid="ignore"):
        converted = np.ascontiguousarray(array, dtype)
    if converted.dtype.kind == "i" and converted.dtype != array.dtype:
        require(converted == array, array, field, f"a whole number that fits {converted.dtype}")
    return converted


def require(is_good: np.ndarray, array: np.ndarray, field: str, rule: str) -> None:
    if not is_good.all():
        place = np.unravel_index(np.argmin(is_good), array.shape)
        raise Invalid(f"row {place[0] + 1}: `{field}` holds {array[place]}; it must be {rule}")


def check_time_unit(unit: Any) -> None:
    if unit not in (None, *SECONDS_IN):
        raise Invalid(f"`time_unit` is {unit!r}; it must be None or one of {', '.join(SECONDS_IN)}")
