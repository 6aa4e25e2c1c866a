"""A fitted Hawkes process. The symbols are those of docs/model.md."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """The parameters for D entities, d factors and K timescales, in the data's own time unit.

    The two large tables are C-contiguous and share one type, float32 or float64.
    """

    entity_names: pa.Array  # D distinct strings
    base_rate: np.ndarray  # μ: float64, D
    self_excitation: np.ndarray  # s: float64, D × K
    susceptibility: np.ndarray  # u: D × d
    influence: np.ndarray  # v: D × d
    decays: np.ndarray  # β: float64, K
    factor_timescale: np.ndarray  # int32, d: the block of each factor, ascending
    time_unit: str | None = None
    event_counts: np.ndarray | None = None  # int64, D: scored events in training
    metadata: dict[str, Any] = field(default_factory=dict)  # the optional keys of docs/formats.md

    @cached_property
    def entities(self) -> list[str]:
        """The name of each row."""
        return self.entity_names.to_pylist()

    @property
    def n_entities(self) -> int:
        return len(self.base_rate)

    @property
    def dim(self) -> int:
        return self.susceptibility.shape[1]

    @property
    def timescales(self) -> int:
        return len(self.decays)

    @property
    def observed_time(self) -> float | None:
        """T of the training data, if the model records it."""
        return self.metadata.get("observed_time")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one Parquet file, whole or not at all. `-` is standard output."""
        from .model_file import write_model

        write_model(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model file. `-` is standard input."""
        from .model_file import read_model

        return read_model(path)

    def __repr__(self) -> str:
        return f"Model(entities={self.n_entities}, dim={self.dim}, timescales={self.timescales})"


def even_blocks(dim: int, timescales: int) -> np.ndarray:
    """The timescale of each factor, in blocks as even as possible."""
    return (np.arange(dim) * timescales // dim).astype(np.int32)
