"""Sorted rows, cut where sequences end, so that each sequence can be judged as a whole."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_numpy
from ..text.scratch import Spool
from ..text.strings import mask, pick

Part = dict[str, np.ndarray]
# A sequence that spans batches goes to disk beyond this size, which trades speed for bounded memory.
_HELD_BYTES = 16_000_000


@dataclass(frozen=True)
class Group:
    """Whole sequences. Only a group of one sequence has several parts, and they may be on disk."""

    names: pa.Array
    batches: Iterable[pa.RecordBatch]
    heads: np.ndarray  # the first row of each sequence, in every part

    def parts(self) -> Iterator[Part]:
        for batch in self.batches:
            yield {name: to_numpy(batch[name]) for name in batch.schema.names}

    def spread(self, by_sequence: np.ndarray, part: Part) -> np.ndarray:
        """Repeat each sequence's value for each of its rows in `part`."""
        return np.repeat(by_sequence, np.diff(self.heads, append=len(part["time"])))

    def reduce(
        self, function: np.ufunc, by_part: Iterable[np.ndarray], dtype: type = np.float64
    ) -> np.ndarray:
        """Reduce the values of the rows, given for each part, to one value for each sequence."""
        return function.reduce([function.reduceat(values, self.heads, dtype=dtype) for values in by_part])


def whole_sequences(batches: Iterable[pa.RecordBatch]) -> Iterator[Group]:
    """Regroup sorted batches into whole sequences. A group is valid only until the next is asked for."""
    only_head = np.zeros(1, np.int64)
    open_name, open_rows = None, Spool(_HELD_BYTES)
    try:
        for batch in filter(len, batches):
            names, batch = batch["sequence"], batch.drop_columns("sequence")
            heads = np.flatnonzero(np.append(True, mask(pc.not_equal(names[1:], names[:-1]))))
            if open_name is not None and open_name[0] == names[0]:
                open_rows.append(batch[: heads[1]] if len(heads) > 1 else batch)
                heads = heads[1:]
            if len(heads) == 0:
                continue
            if open_name is not None:
                with open_rows:
                    yield Group(open_name, open_rows, only_head)
            if len(heads) > 1:
                yield Group(pick(names, heads[:-1]), [batch[heads[0] : heads[-1]]], heads[:-1] - heads[0])
            open_name, open_rows = pick(names, heads[-1:]), Spool(_HELD_BYTES)
            open_rows.append(batch[heads[-1] :])
        if open_name is not None:
            yield Group(open_name, open_rows, only_head)
    finally:
        open_rows.close()
