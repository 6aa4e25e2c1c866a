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
from .terms.roles.background import Background
from .terms.roles.source_multiplier import SourceMultiplier


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A multivariate Hawkes process with D entities, d factors and K timescales.

    Get one from `train` or `Model.load`, or build one from arrays. Without terms, entity x acts at the rate

        λ_x(t) = μ_x + Σ_k Σ_{t_j < t} A_k[x, y_j] · β_k · exp(−β_k (t − t_j))

    where y_j is the entity of event j. For x ≠ y, A_k[x, y] is the sum of u[x, f] · v[y, f] over the factors
    f of timescale k, and A_k[x, x] = s[x, k]. Arrays of another type or memory order are converted, and
    values that no model can have raise a `LazyMHPError`.

    Parameters
    ----------
    entity_names : pyarrow.Array or sequence of str
        The D distinct names, in the order of the rows.
    base_rate : ndarray of shape (D,)
        μ, the baseline: each entity's background events per unit of time.
    self_excitation : ndarray of shape (D, K)
        s: the expected repeats that one event of an entity triggers directly, on each timescale.
    susceptibility : ndarray of shape (D, d)
        u: how strongly each entity responds to each factor.
    influence : ndarray of shape (D, d)
        v: how strongly each entity's events excite each factor. u and v stay float32 if both are. All other
        parameters are float64.
    decays : ndarray of shape (K,)
        β: 1 / mean delay, for each timescale.
    factor_timescale : ndarray of shape (d,)
        The timescale of each factor, from 0 to K − 1, in ascending order.
    time_unit : str, optional
        The unit of the rates and decays, such as "seconds", if it is known.
    event_counts : ndarray of shape (D,), optional
        Each entity's scored events in training.
    metadata : dict, optional
        The record of the fit, with the optional keys of docs/formats.md.
    terms : Terms, optional
        The fitted terms, by default none. `list(model.terms)` names them.
    """

    entity_names: pa.Array
    base_rate: np.ndarray
    self_excitation: np.ndarray
    susceptibility: np.ndarray
    influence: np.ndarray
    decays: np.ndarray
    factor_timescale: np.ndarray
    time_unit: str | None = None
    event_counts: np.ndarray | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    terms: Terms = NO_TERMS

    def __post_init__(self) -> None:
        try:
            vars(self).update(checked_fields(self))
        except Invalid as cause:
            raise Invalid(f"not a valid model: {cause}.") from None

    @cached_property
    def entities(self) -> list[str]:
        """The names of the entities as a list, in the order of the rows."""
        return self.entity_names.to_pylist()

    @property
    def n_entities(self) -> int:
        """The number of entities, D."""
        return len(self.base_rate)

    @property
    def dim(self) -> int:
        """The number of factors, d."""
        return self.susceptibility.shape[1]

    @property
    def timescales(self) -> int:
        """The number of exponential kernels, K."""
        return len(self.decays)

    @property
    def observed_time(self) -> float | None:
        """The total length of the training windows, or None if the model does not record it."""
        return self.metadata.get("observed_time")

    def adjacency(self, entities: Iterable[str | int] | None = None) -> np.ndarray:
        """Compute the branching matrix A + S, summed over the timescales, as a dense array.

        Parameters
        ----------
        entities : iterable of str or int, optional
            The entities of the rows and columns, in order, and at most 5,000. By default, `model.entities`.

        Returns
        -------
        ndarray of shape (n, n)
            Entry [target, source] is the expected number of the target's events that one event of the source
            triggers directly. The diagonal is the self-excitation.
        """
        from .analysis.links.matrix import dense_adjacency

        with spelling_for("python"):
            return dense_adjacency(self, entities)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one Parquet file. An existing file is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or path
            Where to write. `-` is standard output.
        """
        from .files.model_file import write_model

        write_model(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model file, and check its checksums and values.

        Parameters
        ----------
        path : str or path
            A file from `Model.save` or `lazymhp train`. `-` is standard input.

        Returns
        -------
        Model
            The model, with its terms and metadata.
        """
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
    """Return μ, s, u and v by name, from a model or from a solver's parameters."""
    return {name: getattr(holder, name) for name in table_columns(0, 0)}


def checked_fields(model: Model) -> dict[str, Any]:
    """Validate a model's fields, and return them in the types and memory order that the kernels need."""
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
        limits = RATE if name == "base_rate" else WEIGHT
        fields[name] = bounded(tables[name], name, limits, dtype, rows, *columns)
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
    if terms.backgrounds:
        by_term = [term.largest_factors() for term in terms.all_of(Background)]
        check_product({name: table for factors in by_term for name, table in factors.items()})
    if terms.links:
        check_product({"pair_weights": terms.links.weights} | multipliers)
    return fields | {"terms": terms}


def checked_timescales(decays: Any, factor_timescale: Any) -> tuple[np.ndarray, np.ndarray]:
    """Validate the decays, of shape (K,), and each factor's timescale, of shape (d,), and return both."""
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
