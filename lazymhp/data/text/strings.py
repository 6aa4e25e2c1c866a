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
    """Return the length of each string in bytes, and 0 for a null."""
    sizes = np.diff(name_buffers(values)[1])
    return sizes * validity(values) if values.null_count else sizes


def mask(flags: pa.Array) -> np.ndarray:
    """Convert Arrow's booleans to NumPy's, with False for a null."""
    return to_numpy(flags.cast(pa.uint8())).astype(bool) & validity(flags)


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    """Mark the strings that match the pattern as a whole."""
    return mask(pc.match_substring_regex(values, f"^(?:{pattern})$"))


def has_letter(values: pa.Array, letter: str) -> bool:
    """Whether any of the strings contains this ASCII character."""
    letters, offsets = name_buffers(values)
    return bool((letters[offsets[0] : offsets[-1]] == ord(letter)).any())


def unquoted(names: pa.Array) -> pa.Array:
    """Remove the quotes that a spreadsheet puts around a whole name."""
    if not has_letter(names, '"'):
        return names
    inside = pc.replace_substring(pc.replace_substring_regex(names, '^"(.*)"$', r"\1"), '""', '"')
    return pc.if_else(pc.match_substring_regex(names, '^"(?:[^"]|"")+"$'), inside, names)


def pick(values: pa.Array | pa.RecordBatch, chosen: np.ndarray) -> pa.Array | pa.RecordBatch:
    """Take the rows that a mask marks, or those at the given positions."""
    if chosen.dtype != bool:
        return values.take(to_arrow(chosen))
    return values if chosen.all() else values.take(to_arrow(np.flatnonzero(chosen)))


def split(values: pa.Array, separator: str, **options: int) -> tuple[pa.Array, np.ndarray]:
    """Split each string. Return all the parts, and n + 1 offsets that say where each string's begin."""
    parts = pc.split_pattern(values, separator, **options)
    return parts.flatten(), to_numpy(parts.offsets)


def cut(values: pa.Array, separator: str, *, reverse: bool = False) -> tuple[pa.Array, pa.Array]:
    """Return the trimmed text before and after the first separator, or with `reverse` the last.

    Without a separator, the whole string comes before, and "" after.
    """
    parts, offsets = split(values, separator, max_splits=1, reverse=reverse)
    parts = pc.ascii_trim_whitespace(pa.concat_arrays([parts, text_array([""])]))
    after = np.where(np.diff(offsets) == 2, offsets[:-1] + 1, len(parts) - 1)
    return pick(parts, offsets[:-1]), pick(parts, after)


def holds_data(lines: pa.Array) -> np.ndarray:
    """Mark the lines that are not blank, only separators, or comments."""
    return ~mask(pc.match_substring_regex(lines, r"^(?:[\s,;]*$|[#%](?:\s|$)|#[^,\d]*$|```)"))


def shown(value: object) -> str:
    """Quote and shorten a value from a user's file, so that it is safe to show in a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
