"""What `Model` and `Events` ask of arrays that come from outside. The kernels take all of it on trust."""

import math
from dataclasses import MISSING, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from ..errors import LazyMHPError
from ..system.units import SECONDS_IN
from .arrays import to_numpy, validity

Record = TypeVar("Record")


class Invalid(LazyMHPError, ValueError):
    """An invalid array or field. The message is the bare cause, which the catcher puts in a sentence."""


class Limits(NamedTuple):
    """The range of one kind of number in a model."""

    least: float
    most: float


# Far beyond any fit, and yet the product of a weight, a rate and a time, or its square, fits float64.
WEIGHT = Limits(0, 1e30)  # and whatever else has no unit
RATE = Limits(0, 1e60)
TIME = Limits(-1e60, 1e60)
SCALE = Limits(1e-60, 1e60)  # a rate or a length of time that others are divided by
COUNT = Limits(0, 1e15)


def unchecked(kind: type[Record], **values: Any) -> Record:
    """Build a dataclass from our own results, without the validation that costs a pass over each table."""
    record = object.__new__(kind)
    for field in fields(kind):  # type: ignore[arg-type]
        default = field.default if field.default_factory is MISSING else field.default_factory()
        value = values.pop(field.name) if default is MISSING else values.pop(field.name, default)
        vars(record)[field.name] = value
    if values:
        raise TypeError(f"{kind.__name__} has no field {next(iter(values))}")
    return record


def altered(record: Record, **changes: Any) -> Record:
    """Copy a dataclass with some fields changed, like `dataclasses.replace` but without validation."""
    kept = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    return unchecked(type(record), **kept | changes)


def distinct_names(values: Any, field: str, noun: str) -> pa.Array:
    """Convert values to an Arrow array of distinct strings, or raise. `noun` is what a name stands for."""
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


def bounded(values: Any, field: str, limits: Limits, dtype: DTypeLike, *shape: int | None) -> np.ndarray:
    """`numbers` that must also lie within `limits`."""
    array = numbers(values, field, dtype, *shape, signed=limits.least < 0)
    array = array if shape else array.reshape(())
    least, most = map(np.float64, limits)  # Python's floats would be rounded to the array's type
    if array.size and (array.max() > most or (least and array.min() < least)):
        require((array >= least) & (array <= most), array, field, f"from {least:g} to {most:g}")
    return array


def check_product(factors: dict[str, np.ndarray]) -> None:
    """Arrays of weights that multiply each other must keep the limit of a weight together, too."""
    product = math.prod(float(array.max(initial=0)) for array in factors.values())
    if product > WEIGHT.most:
        raise Invalid(
            f"the largest values of {' × '.join(f'`{name}`' for name in factors)} multiply to {product:.3g}; "
            f"that must be at most {WEIGHT.most:g}"
        )


def require(is_good: np.ndarray, array: np.ndarray, field: str, rule: str) -> None:
    """Raise `Invalid` for the first value of `array` at which `is_good` is false. Rows are counted from 1."""
    if not is_good.all():
        place = np.unravel_index(np.argmin(is_good), array.shape)
        row = f"row {place[0] + 1}: " if place else ""
        raise Invalid(f"{row}`{field}` holds {array[place]}; it must be {rule}")


def check_time_unit(unit: Any) -> None:
    if unit not in (None, *SECONDS_IN):
        raise Invalid(f"`time_unit` is {unit!r}; it must be None or one of {', '.join(SECONDS_IN)}")
