"""Names as keys for the sort. DuckDB sorts numbers several times faster than text, and spills less."""

import numpy as np
import pyarrow as pa

from ...columns.arrays import name_buffers, text_from_buffers, to_arrow, to_numpy
from ...kernels import text as kernels

_MOST_WORDS = 2  # with a time and an entity, what DuckDB still keeps as a key of fixed size
# In bytes. It bounds the comparison made for each name; a longer shared prefix stays in the key.
_LONGEST_PREFIX = 200


class NameKeys:
    """Turns names into columns that sort in the same order, once it has observed every name.

    The columns are 64-bit numbers if the names are short after their shared prefix, and else the text.
    """

    def __init__(self) -> None:
        self.prefix = b""
        self.longest = 0
        self.has_zero_byte = False

    def observe(self, names: pa.Array) -> None:
        text, offsets = name_buffers(names)
        prefix = self.prefix if self.longest else text[offsets[0] : offsets[1]][:_LONGEST_PREFIX].tobytes()
        self.prefix = prefix[: kernels.shared_prefix(text, offsets, prefix)]
        self.longest = max(self.longest, int(np.diff(offsets).max()))
        self.has_zero_byte |= not text[offsets[0] : offsets[-1]].all()

    @property
    def n_words(self) -> int:
        """The number of 64-bit columns in a key, or 0 if the key is the text."""
        n_words = max(1, -(-(self.longest - len(self.prefix)) // 8))
        return 0 if self.has_zero_byte or n_words > _MOST_WORDS else n_words

    @property
    def types(self) -> dict[str, pa.DataType]:
        return {f"word_{word}": pa.uint64() for word in range(self.n_words)} or {"name": pa.large_string()}

    def encode(self, names: pa.Array) -> list[pa.Array]:
        if self.n_words == 0:
            return [names.cast(pa.large_string())]
        words = np.empty((self.n_words, len(names)), np.uint64)
        kernels.pack(*name_buffers(names), len(self.prefix), words)
        return [to_arrow(word) for word in words]

    def decode(self, keys: list[pa.Array]) -> pa.Array:
        if self.n_words == 0:
            return keys[0].cast(pa.string())
        words = np.stack([to_numpy(key) for key in keys])
        text, offsets = np.empty(len(keys[0]) * self.longest, np.uint8), np.empty(len(keys[0]) + 1, np.int32)
        kernels.unpack(words, self.prefix, text, offsets)
        return text_from_buffers(text[: offsets[-1]], offsets)
