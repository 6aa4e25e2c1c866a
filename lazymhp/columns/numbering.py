"""A number for each distinct name, in the order of first appearance."""

import os

import numpy as np
import pyarrow as pa

from ..kernels import text as kernels
from .arrays import hash_names, name_buffers, take_names, to_arrow

_MOST_LOAD = 0.7  # share of the slots in use: a fuller table saves memory, and takes longer to probe
_SLOTS_A_NAME = 2.5  # after growing: more costs memory, and fewer means growing again sooner
_SEED = int.from_bytes(os.urandom(8))  # so that no file can be made to collide


class Numbering:
    """A growing hash table that numbers distinct names from 0, in the order of their first appearance."""

    def __init__(self) -> None:
        self.count = 0
        self.slots = np.zeros(16, np.uint64)
        self.text, self.offsets = np.empty(16, np.uint8), np.zeros(16, np.int64)

    def __len__(self) -> int:
        return self.count

    @property
    def n_bytes(self) -> int:
        return self.slots.nbytes + int(self.offsets[self.count]) + 8 * self.count

    def number(self, names: pa.Array) -> np.ndarray:
        """Return the int32 number of each name, adding those that are new."""
        text, offsets = name_buffers(names)
        most = self.count + len(names)
        if most > _MOST_LOAD * len(self.slots):
            old, self.slots = self.slots, np.zeros(int(_SLOTS_A_NAME * most), np.uint64)
            kernels.move_slots(old, self.slots)
        self.offsets = _with_room(self.offsets, self.count + 1, len(names))
        self.text = _with_room(self.text, self.offsets[self.count], offsets[-1] - offsets[0] + 1)
        numbers = np.empty(len(names), np.int32)
        text = text if len(text) else self.text
        self.count = kernels.number_names(
            text, offsets, hash_names(names, _SEED), self.slots, self.text, self.offsets, self.count, numbers
        )
        return numbers

    def names(self) -> pa.Array:
        """Return the names so far, in the order of their numbers, as a view."""
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.text)]
        return pa.Array.from_buffers(pa.large_string(), self.count, buffers)


def _with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * (used + more), array.dtype)
    larger[:used] = array[:used]
    return larger


class DictionaryEncoder:
    """Columns whose dictionary holds only the names that they use, in the order of first appearance."""

    def __init__(self, names: pa.Array) -> None:
        self.names, self.scratch = names, np.full(len(names) + 1, -1, np.int32)

    def encode(self, positions: np.ndarray) -> pa.DictionaryArray:
        """Encode int32 positions among the names as a dictionary column. A negative position is a null."""
        codes, used = np.empty_like(positions), np.empty(min(len(positions), len(self.scratch)), np.int32)
        names = take_names(self.names, used[: kernels.renumber(positions, self.scratch, codes, used)])
        names = names if names.type == pa.string() else names.cast(pa.string())
        valid = positions >= 0 if positions.min(initial=0) < 0 else None
        return pa.DictionaryArray.from_arrays(to_arrow(codes, valid), names, safe=False)
