"""A number for each distinct name, in the order of first appearance."""

import numpy as np
import pyarrow as pa

from ..arrays import hash_names, name_buffers
from ..kernels import numbering as kernels

_SEED = int(np.random.SeedSequence().generate_state(1)[0])  # so that no file can be made to collide


class Numbering:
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
        text, offsets = name_buffers(names)
        most = self.count + len(names)
        if most > 0.7 * len(self.slots):
            old, self.slots = self.slots, np.zeros(int(2.5 * most), np.uint64)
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
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.text)]
        return pa.Array.from_buffers(pa.large_string(), self.count, buffers)


def _with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * (used + more), array.dtype)
    larger[:used] = array[:used]
    return larger


class Renumbering:
    """Numbers from 0 for the entities that some rows use, in the order of first appearance."""

    def __init__(self, n_entities: int) -> None:
        self.scratch = np.full(n_entities + 1, -1, np.int32)

    def __call__(self, entity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new number of each row, and the old number of each new one."""
        new, old = np.empty_like(entity), np.empty(min(len(entity), len(self.scratch)), np.int32)
        return new, old[: kernels.renumber(entity, self.scratch, new, old)]
