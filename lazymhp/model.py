"""A fitted Hawkes process. The symbols are those of docs/model.md."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from .columns.checks import (
    COUNT,
    RATE,
    SCALE,
    TIME,
    WEIGHT,
    Invalid,
    bounded,
    check_product,
    check_time_unit,
    distinct_names,
    numbers,
)
from .spelling import spelling_for
from .terms.combination import NO_TERMS, Terms
from .terms.roles.source_multiplier import SourceMultiplier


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
    terms: Terms = NO_TERMS  # `list(model.terms)` names them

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

    def adjacency(self, entities: Iterable[str | int] | None = None) -> np.ndarray:
        """A + S, indexed [target, source]: the events that one event triggers directly, on all timescales.

        Rows follow `entities`, or else `model.entities`. The diagonal has the repeats. At most 5,000
        entities.
        """
        from .analysis.links.matrix import dense_adjacency

        with spelling_for("python"):
            return dense_adjacency(self, entities)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one Parquet file, whole or not at all. `-` is standard output."""
        from .files.model_file import write_model

        write_model(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model file. `-` is standard input."""
        from .files.model_file import read_model

        with spelling_for("python"):
            return read_model(path)

    def _repr_html_(self) -> str:
        from .analysis.notebook import model_html

        return model_html(self)

    def __repr__(self) -> str:
        terms = f", terms={list(self.terms)}" if self.terms else ""
        return f"Model(entities={self.n_entities}, dim={self.dim}, timescales={self.timescales}{terms})"


FACTOR_TABLES = ("susceptibility", "influence")


def table_columns(dim: int, timescales: int) -> dict[str, tuple[int, ...]]:
    """The parameters that have a row for each entity, and the shape of that row.

    Model files, the solvers' tables, checkpoints, warm starts and the cluster all go by this.
    """
    return {"base_rate": (), "self_excitation": (timescales,)} | dict.fromkeys(FACTOR_TABLES, (dim,))


def entity_tables(holder: Any) -> dict[str, np.ndarray]:
    """Those of a model, or of a solver."""
    return {name: getattr(holder, name) for name in table_columns(0, 0)}


def checked_fields(model: Model) -> dict[str, Any]:
    """The arrays as the kernels need them. A row in a message is counted from 1."""
    names = distinct_names(model.entity_names, "entity_names", "entity")
    if not (rows := len(names)):
        raise Invalid("it has no entities")
    decays, blocks = checked_timescales(model.decays, model.factor_timescale)
    check_time_unit(model.time_unit)
    if not isinstance(model.metadata, dict):
        raise Invalid("`metadata` must be a dict")
    if (time := model.observed_time) is not None and not (
        isinstance(time, Real) and time is not True and SCALE.least <= time <= SCALE.most
    ):
        raise Invalid(f"`observed_time` must be a positive number, from {SCALE.least:g} to {SCALE.most:g}")
    tables, counts = entity_tables(model), model.event_counts
    is_single = all(getattr(tables[name], "dtype", None) == np.float32 for name in FACTOR_TABLES)
    fields = {"entity_names": names, "decays": decays, "factor_timescale": blocks}
    for name, columns in table_columns(len(blocks), len(decays)).items():
        dtype = np.float32 if is_single and name in FACTOR_TABLES else np.float64
        fields[name] = bounded(
            tables[name], name, RATE if name == "base_rate" else WEIGHT, dtype, rows, *columns
        )
    if counts is not None:
        fields["event_counts"] = bounded(counts, "events", COUNT, np.float64, rows).astype(np.int64)
    if not isinstance(model.terms, Terms):
        raise Invalid("`terms` must be those of another model")
    if (risk_set := model.terms.risk_set) and fields["self_excitation"].any():
        raise Invalid(f"with the term `{risk_set.name}`, `self_excitation` must be zero")
    terms = model.terms.each(lambda term: term.checked(rows, len(decays)))
    multipliers = {term.name: term.multipliers for term in terms.all_of(SourceMultiplier)}
    check_product({name: fields[name] for name in FACTOR_TABLES} | multipliers)
    check_product({"self_excitation": fields["self_excitation"]} | multipliers)
    if terms.links:
        check_product({"pair_weights": terms.links.weights} | multipliers)
    return fields | {"terms": terms}


def checked_timescales(decays: Any, factor_timescale: Any) -> tuple[np.ndarray, np.ndarray]:
    rule = f"`decays` must be a list of positive numbers, from {SCALE.least:g} to {SCALE.most:g}"
    try:
        decays = bounded(decays, "decays", SCALE, np.float64, None)
        if len(decays):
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


def recorded(metadata: Any, *keys: str, kind: Any = int | float) -> Any:
    """A nested value of a model's metadata, or None if it is missing or, written by hand, of another type.

    A number that no fit records, such as NaN or 1e308, is None too.
    """
    for key in keys:
        metadata = metadata.get(key) if isinstance(metadata, dict) else None
    is_absurd = isinstance(metadata, int | float) and not TIME.least <= metadata <= TIME.most
    return metadata if isinstance(metadata, kind) and not is_absurd else None
