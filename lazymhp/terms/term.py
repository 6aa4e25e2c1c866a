"""What every term of the model can do, and what a fit tells it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..columns.arrays import to_arrow, to_numpy
from ..columns.checks import Invalid

NOTHING = np.zeros(())


class Survey(NamedTuple):
    """What the terms need of the training events before the first sweep."""

    times: np.ndarray  # an even sample of the scored events'
    marks: np.ndarray | list[str | None] | None  # likewise, of all events
    marks_fingerprint: int
    first: float  # the start of the earliest window
    last: float  # the end of the latest
    longest: int  # the most events before one in its sequence
    repeat: tuple[str, str] | None  # a sequence, and an entity that acts twice in it
    time_unit: str | None
    source: str


class Tallies(NamedTuple):
    """Sums over a sweep's sequences, which add up over workers. Exposures are weighted by the sizes.

    Under `once`, a count includes the events that an entity would have had after its first, had it been able.
    """

    compensator: np.ndarray = NOTHING  # what the log-likelihood loses from Σ log λ
    penalty: np.ndarray = NOTHING  # on the links that `once` leaves without exposure
    exposed_time: np.ndarray = NOTHING  # in the data's unit
    # By place, mark and timescale:
    events: np.ndarray = NOTHING  # one column serves all timescales
    children: np.ndarray = NOTHING
    exposure: np.ndarray = NOTHING
    # Background events: by period and mode; and by period and by step, of those that did happen.
    background: np.ndarray = NOTHING
    by_period: np.ndarray = NOTHING
    by_step: np.ndarray = NOTHING
    cell_time: np.ndarray = NOTHING  # exposure by period and step
    cell_windows: np.ndarray = NOTHING  # the same, not weighted
    # The sequences, the sum of their sizes, and the log-likelihood's two derivatives in the log of the shape.
    sizes: np.ndarray = NOTHING
    # For each pair: by timescale its children and what `once` takes from it; and what it adds to Σ log λ.
    pair_children: np.ndarray = NOTHING
    pair_losses: np.ndarray = NOTHING
    pair_gains: np.ndarray = NOTHING


class Evidence(NamedTuple):
    """All that a step learns from."""

    tallies: Tallies
    modes: np.ndarray  # for each entity, its background events by mode
    mass: np.ndarray  # W, for each entity and timescale
    pair_exposure: np.ndarray
    prior_strength: float
    ramp: float  # from 0 to 1, as the pairs' discount and price come in
    price: float


@dataclass(frozen=True, eq=False)
class Term:
    """Its fields are what a model file stores. Times are in the model's unit."""

    name: ClassVar[str]
    meaning: ClassVar[str]
    learned: ClassVar[tuple[str, ...]] = ()  # the arrays that a step changes
    by_entity: ClassVar[tuple[str, ...]] = ()  # the fields that a model file keeps in columns

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        """Where a fit starts."""
        return cls()

    def inheriting(self, old: Self, old_rows: np.ndarray) -> Self:
        """This start, with what an earlier model knew. `old_rows` is each entity's row there, or -1."""
        return self

    def stepped(self, evidence: Evidence) -> Self:
        """After a step of EM."""
        return self

    def leapt(self, old: Self, momentum: float) -> Self:
        """Further along the way from the step before."""
        return self

    def log_prior(self, evidence: Evidence) -> float:
        return 0.0

    def checked(self, entities: int, timescales: int) -> Self:
        """With its arrays as the kernels need them."""
        return self

    def in_unit(self, ratio: float) -> Self:
        """On a clock whose times are `ratio` times as large."""
        return self

    def with_rows(self, rows: np.ndarray) -> Self:
        """For these of the model's entities."""
        return self

    def extent(self) -> str:
        """How much it matters, in words that follow its `meaning`."""
        return ""

    def details(self) -> dict[str, Any]:
        """For the metadata of a model file."""
        values = {one.name: getattr(self, one.name) for one in fields(self) if one.name not in self.by_entity}
        return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in values.items()}

    def columns(self, names: pa.Array) -> dict[str, pa.Array]:
        """For the rows of a model file."""
        return {}

    @classmethod
    def read(cls, details: Mapping[str, Any], columns: pa.Table, names: pa.Array, timescales: int) -> Self:
        """From the `details` and `columns` of a file, still to be checked."""
        return cls.made_of(details)

    @classmethod
    def made_of(cls, values: Mapping[str, Any]) -> Self:
        wanted = [one.name for one in fields(cls)]
        if sorted(values) != sorted(wanted):
            raise Invalid(f"the term `{cls.name}` must have the keys {', '.join(wanted) or '(none)'}")
        return cls(**values)

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        """For a checkpoint."""
        return {f"{prefix}.{self.name}.{name}": np.atleast_1d(getattr(self, name)) for name in self.learned}

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        return replace(self, **{name: state[f"{prefix}.{self.name}.{name}"] for name in self.learned})


def leap(new: np.ndarray, old: np.ndarray, momentum: float) -> np.ndarray:
    """new · (new / old)^momentum, by the bounded approximant that the tables use."""
    more, less = 1 + momentum, 1 - momentum
    return new * ((more * new + less * old) / (less * new + more * old))


def gamma_prior(ratios: np.ndarray, count: float) -> float:
    """Σ c · (log(θ / θ₀) − θ / θ₀ + 1)."""
    return count * float(np.sum(np.log(ratios) - ratios + 1))


def as_lists(values: pa.Array | np.ndarray, offsets: np.ndarray) -> pa.Array:
    values = to_arrow(values.reshape(-1)) if isinstance(values, np.ndarray) else values
    return pa.ListArray.from_arrays(to_arrow(offsets.astype(np.int32)), values)


def from_lists(columns: pa.Table, name: str, *, of_numbers: bool) -> tuple[pa.Array, np.ndarray]:
    """The values of a column of lists, and the length of each row."""
    if name not in columns.column_names:
        raise Invalid(f"the column `{name}` is missing")
    column = columns[name].combine_chunks()
    if isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        values = column.flatten()
        if len(values) == 0:
            values = values.cast(pa.float64() if of_numbers else pa.string())
        is_numeric = pa.types.is_floating(values.type) or pa.types.is_integer(values.type)
        if is_numeric == of_numbers and not values.null_count and not column.null_count:
            return values, to_numpy(column.value_lengths())
    raise Invalid(f"`{name}` must hold lists of {'numbers' if of_numbers else 'names'}, without nulls")
