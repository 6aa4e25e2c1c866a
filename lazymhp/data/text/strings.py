"""Small steps on Arrow strings that the readers share. Like `arrays`, they keep pandas unloaded."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import name_buffers, text_array, to_arrow, to_numpy, validity


def repeated(value: str, count: int) -> pa.Array:
    return pa.repeat(text_array([value])[0], count)


def joined(left: pa.Array, separator: str, right: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(left, right, text_array([separator])[0])


def lengths(values: pa.Array) -> np.ndarray:
    """In bytes; 0 for a null."""
    sizes = np.diff(name_buffers(values)[1])
    return sizes * validity(values) if values.null_count else sizes


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans for NumPy; false for a null."""
    return to_numpy(flags.cast(pa.uint8())).astype(bool) & validity(flags)


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(values, f"^(?:{pattern})$"))


def has_letter(values: pa.Array, letter: str) -> bool:
    letters, offsets = name_buffers(values)
    return bool((letters[offsets[0] : offsets[-1]] == ord(letter)).any())


def unquoted(names: pa.Array) -> pa.Array:
    """Less the quotes that a spreadsheet puts around a whole name."""
    if not has_letter(names, '"'):
        return names
    inside = pc.replace_substring(pc.replace_substring_regex(names, '^"(.*)"$', r"\1"), '""', '"')
    return pc.if_else(pc.match_substring_regex(names, '^"(?:[^"]|"")+"$'), inside, names)


def pick(values: pa.Array | pa.RecordBatch, chosen: np.ndarray) -> pa.Array | pa.RecordBatch:
    """The rows that a mask marks, or those at the given positions."""
    if chosen.dtype != bool:
        return values.take(to_arrow(chosen))
    return values if chosen.all() else values.take(to_arrow(np.flatnonzero(chosen)))


def split(values: pa.Array, separator: str, **options: int) -> tuple[pa.Array, np.ndarray]:
    """Every part of every value, and the offset of each value's first part and of the end."""
    parts = pc.split_pattern(values, separator, **options)
    return parts.flatten(), to_numpy(parts.offsets)


def cut(values: pa.Array, separator: str, *, reverse: bool = False) -> tuple[pa.Array, pa.Array]:
    """What stands before and after the first separator, or the last, less spaces. After none is nothing."""
    parts, offsets = split(values, separator, max_splits=1, reverse=reverse)
    parts = pc.ascii_trim_whitespace(pa.concat_arrays([parts, text_array([""])]))
    after = np.where(np.diff(offsets) == 2, offsets[:-1] + 1, len(parts) - 1)
    return pick(parts, offsets[:-1]), pick(parts, after)


def holds_data(lines: pa.Array) -> np.ndarray:
    """False for blank lines, lines of only separators, and comments."""
    return ~mask(pc.match_substring_regex(lines, r"^(?:[\s,;]*$|[#%](?:\s|$)|#[^,\d]*$|```)"))


def shown(value: object) -> str:
    """A value from a user's file, short and harmless enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
