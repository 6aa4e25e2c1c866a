"""The checkpoint file: Parquet that holds named arrays as bytes (docs/formats.md)."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .inputs import PathLike
from .outputs import whole_output
from .parquet import damaged, describe, parquet_writer

_CHUNK_BYTES = 1 << 20  # in one cell; this and the next are part of the file format
_CHUNKS_IN_GROUP = 8


def write_checkpoint(path: PathLike, details: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays, with `details` as JSON metadata, whole or not at all."""
    index = [
        {"name": name, "type": array.dtype.str, "shape": list(array.shape)} for name, array in arrays.items()
    ]
    field = pa.field("bytes", pa.binary(), nullable=False)
    schema = pa.schema([field], describe("checkpoint", details | {"arrays": index}, checksum=True))
    options = {"use_dictionary": False, "compression": "none", "write_statistics": False}
    with whole_output(path) as file, parquet_writer(file, schema, write_batch_size=1, **options) as writer:
        for array in arrays.values():
            for group in _groups(np.ascontiguousarray(array)):
                ends = np.append(np.arange(0, len(group), _CHUNK_BYTES), len(group)).astype(np.int32)
                buffers = [None, pa.py_buffer(ends), pa.py_buffer(group)]
                column = pa.Array.from_buffers(pa.binary(), len(ends) - 1, buffers)
                writer.write_table(pa.Table.from_arrays([column], schema=schema))


def _groups(array: np.ndarray) -> Iterator[np.ndarray]:
    raw, step = array.reshape(-1).view(np.uint8), _CHUNK_BYTES * _CHUNKS_IN_GROUP
    return (raw[first : first + step] for first in range(0, len(raw), step))


class StoredArrays(Mapping[str, np.ndarray]):
    """A checkpoint's arrays by name. Each is read when asked for, so the state is never in memory twice."""

    def __init__(self, file: pq.ParquetFile, description: dict[str, Any], label: str) -> None:
        self.file, self.label = file, label
        self.index: dict[str, tuple[np.dtype, list[int], int]] = {}
        groups = 0
        for entry in description["arrays"]:
            kind, shape = np.dtype(entry["type"]), entry["shape"]
            if kind.kind not in "biuf":
                raise damaged(label, f"the array {entry['name']!r} does not hold numbers")
            self.index[entry["name"]] = kind, shape, groups
            groups += -(-math.prod(shape) * kind.itemsize // (_CHUNK_BYTES * _CHUNKS_IN_GROUP))
        if groups != file.num_row_groups:
            raise damaged(label, "it does not hold the arrays that it declares")

    def __getitem__(self, name: str) -> np.ndarray:
        kind, shape, first_group = self.index[name]
        array = np.empty(shape, kind)
        for number, group in enumerate(_groups(array), first_group):
            chunks = [chunk.as_buffer() for chunk in self.file.read_row_group(number).column(0)]
            if sum(map(len, chunks)) != len(group):
                raise damaged(self.label, f"the array {name!r} has the wrong size")
            np.concatenate([np.frombuffer(chunk, np.uint8) for chunk in chunks], out=group)
        return array

    def __contains__(self, name: object) -> bool:
        return name in self.index

    def __iter__(self) -> Iterator[str]:
        return iter(self.index)

    def __len__(self) -> int:
        return len(self.index)

    def verify(self) -> None:
        """Read every array once, so that damage is found before any of them is restored into a solver."""
        for name in self:
            self[name]
