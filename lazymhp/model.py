"""A fitted Hawkes process. The symbols are those of docs/model.md."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from .columns.checks import Invalid, check_time_unit, distinct_names, numbers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """The parameters for D entities, d factors and K timescales, in the data's own time unit.

    The two large tables are C-contiguous and share one type, float32 or float64. Arrays that are given in
    another type or order are converted, and values that no model can have are an error.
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

    def __post_init__(self) -> None:
        try:
            vars(self).update(checked_fields(self))
        except Invalid as cause:
            raise Invalid(f"not a valid model: {cause}.") from None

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
        from .files.model_file import write_model

        write_model(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model file. `-` is standard input."""
        from .files.model_file import read_model

        return read_model(path)

    def __repr__(self) -> str:
        return f"Model(entities={self.n_entities}, dim={self.dim}, timescales={self.timescales})"


def checked_fields(model: Model) -> dict[str, Any]:
    """The arrays as the kernels need them. A row in a message is counted from 1."""
    names = distinct_names(model.entity_names, "entity_names", "entity")
    if not (rows := len(names)):
        raise Invalid("it has no entities")
    decays, blocks = checked_timescales(model.decays, model.factor_timescale)
    check_time_unit(model.time_unit)
    if not isinstance(model.metadata, dict):
        raise Invalid("`metadata` must be a dict")
    time = model.observed_time
    if time is not None and not (isinstance(time, Real) and time is not True and 0 < float(time) < math.inf):
        raise Invalid("`observed_time` must be a positive number")
    u, v, counts = model.susceptibility, model.influence, model.event_counts
    dtype = np.float32 if all(getattr(table, "dtype", None) == np.float32 for table in (u, v)) else np.float64
    return {
        "entity_names": names,
        "base_rate": numbers(model.base_rate, "base_rate", np.float64, rows),
        "self_excitation": numbers(model.self_excitation, "self_excitation", np.float64, rows, len(decays)),
        "susceptibility": numbers(u, "susceptibility", dtype, rows, len(blocks)),
        "influence": numbers(v, "influence", dtype, rows, len(blocks)),
        "decays": decays,
        "factor_timescale": blocks,
        "event_counts": None
        if counts is None
        else numbers(counts, "events", np.float64, rows).astype(np.int64),
    }


def checked_timescales(decays: Any, factor_timescale: Any) -> tuple[np.ndarray, np.ndarray]:
    rule = "`decays` must be a list of positive numbers"
    try:
        decays = numbers(decays, "decays", np.float64, None)
        if len(decays) and decays.all():
            rule = f"`factor_timescale` must give each factor a block from 0 to {len(decays) - 1}, ascending"
            blocks = numbers(factor_timescale, "factor_timescale", np.int32, None)
            if len(blocks) and blocks[-1] < len(decays) and (np.diff(blocks) >= 0).all():
                return decays, blocks
    except Invalid:
        pass
    raise Invalid(rule)


def even_blocks(dim: int, timescales: int) -> np.ndarray:
    """The timescale of each factor, in blocks as even as possible."""
    return (np.arange(dim) * timescales // dim).astype(np.int32)
