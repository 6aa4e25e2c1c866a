"""Between Arrow and NumPy, through buffers.

`pyarrow.array` and `to_numpy` import pandas wherever it is installed, which costs more than training
on a small file.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ..kernels import text as kernels


def to_arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """A view of a vector of numbers, null where `valid` is false."""
    values = np.ascontiguousarray(values)
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bitmap, pa.py_buffer(data)])


def to_numpy(array: pa.Array) -> np.ndarray:
    """A read-only view of an array of numbers. What stands in the place of a null is undefined."""
    kind = array.type
    letter = "f" if pa.types.is_floating(kind) else "u" if pa.types.is_unsigned_integer(kind) else "i"
    dtype = np.dtype(f"{letter}{kind.byte_width}")
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def validity(array: pa.Array) -> np.ndarray:
    """True where the array is not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def name_buffers(names: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The UTF-8 bytes of an array of strings, and the int64 offset of each name and of the end."""
    if len(names) == 0:
        return np.empty(0, np.uint8), np.zeros(1, np.int64)
    _, offsets, text = names.buffers()
    width = np.dtype(np.int64 if pa.types.is_large_string(names.type) else np.int32)
    bounds = np.frombuffer(offsets, width, len(names) + 1, names.offset * width.itemsize)
    return np.frombuffer(text or b"", np.uint8), bounds.astype(np.int64, copy=False)


def take_names(names: pa.Array, positions: np.ndarray) -> pa.Array:
    return names.take(to_arrow(positions))


def reorder_names(names: pa.Array, order: np.ndarray) -> pa.Array:
    """`take_names` for a permutation, without the tenth of a second that importing Arrow's `take` costs."""
    if names.type != pa.string():
        return take_names(names, order)
    text, bounds = name_buffers(names)
    offsets = np.zeros(len(order) + 1, np.int32)
    np.cumsum(np.diff(bounds)[order], out=offsets[1:])
    gathered = np.empty(offsets[-1], np.uint8)
    kernels.gather_names(text, bounds[order], offsets, gathered)
    return text_from_buffers(gathered, offsets)


def find_names(names: pa.Array, among: pa.Array) -> np.ndarray:
    """Return the int32 position of each name in `among`, with -1 for a name that is not there."""
    import pyarrow.compute as pc

    found = pc.index_in(names, value_set=among.cast(names.type))
    return np.where(validity(found), to_numpy(found), np.int32(-1))


def hash_names(names: pa.Array, seed: int) -> np.ndarray:
    """A uint64 for each name that depends on the name and the seed alone."""
    hashes = np.empty(len(names), np.uint64)
    kernels.hash_names(*name_buffers(names), seed % 2**64, hashes)
    return hashes


def text_from_buffers(text: bytes | np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Build an array of strings from UTF-8 bytes and offsets: the reverse of `name_buffers`."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32, copy=False)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def text_array(values: Iterable[str]) -> pa.Array:
    # JSON and file names can hold half a surrogate pair, which UTF-8 cannot.
    encoded = [value.encode(errors="backslashreplace") for value in values]
    return text_from_buffers(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def distinct(ascending: np.ndarray) -> np.ndarray:
    """Drop the duplicates from a sorted array that is not empty."""
    return ascending[np.append(True, ascending[1:] != ascending[:-1])]


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of whole numbers from 0 to 2³¹, several times as fast."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def group_sums(groups: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """The sum of the values in each of at least `count` groups, in float64.

    `np.bincount` alone gives integers when there are no values.
    """
    return np.bincount(groups, values, count).astype(np.float64, copy=False)
