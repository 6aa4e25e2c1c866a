"""What every term can do, whatever its role, and what a fit tells it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..columns.arrays import to_arrow, to_numpy
from ..columns.checks import Invalid

ABSENT = np.zeros(())  # in place of a statistic that no term of the model needs
LEAST_SEQUENCES = 25  # with fewer, each would get its own topic or curve


class TermInputs(NamedTuple):
    """What the terms must know of the training events to choose their bins and starting values."""

    times: np.ndarray  # an even sample of the scored events' times
    entities: np.ndarray  # a hash of the entity of each of those
    ages: np.ndarray  # the time of each since its sequence's first event
    sequences: int  # those that have an event
    coverage: np.ndarray  # stretches × 2: the start and end of each stretch of time that some window covers
    observed_time: float  # the length of all windows
    waiting_time: float  # the part of it before the sequences' first events
    marks: np.ndarray | list[str | None] | None  # an even sample of all events' marks
    marks_fingerprint: int
    first: float  # the start of the earliest window
    last: float  # the end of the latest window
    longest: int  # the most events that come before any event in its sequence
    repeat: tuple[str, str] | None  # a sequence, and an entity that acts twice in it
    time_unit: str | None
    source: str  # the data's name, for messages
    time_zone: str | None = None  # of the data's local time; None is UTC


class SufficientStatistics(NamedTuple):
    """The expected counts and exposures of one E-step. Each is a sum over sequences, so they add over
    workers.

    Exposures are weighted by each sequence's expected frailty. Where entities leave the risk set, a count
    includes the events that they would have had afterwards (README.md).
    """

    compensator: np.ndarray = ABSENT  # the log-likelihood is Σ log λ less this
    exposed_time: np.ndarray = ABSENT  # the length of the windows, in the data's unit
    # Source multipliers, by combined class and timescale:
    events: np.ndarray = ABSENT  # scored events; one column serves all timescales
    children: np.ndarray = ABSENT  # the expected events that they triggered
    exposure: np.ndarray = ABSENT  # the compensator of what they trigger
    # The background: the expected events that were observed in each cell of a table, and the cell's
    # compensator.
    segment_events: np.ndarray = ABSENT  # segments × modes
    segment_exposure: np.ndarray = ABSENT
    step_events: np.ndarray = ABSENT  # steps × modes
    step_exposure: np.ndarray = ABSENT
    age_events: np.ndarray = ABSENT  # bins × curves
    age_exposure: np.ndarray = ABSENT
    topic_sequences: np.ndarray = ABSENT  # the expected sequences of each topic
    mode_exposure: np.ndarray = ABSENT  # topics × combined modes: what multiplies an entity's μ and mixes
    window_integrals: np.ndarray = ABSENT  # ∫ c_m over all windows, not weighted
    window_time: np.ndarray = ABSENT  # their length
    # Target multipliers:
    frailty: np.ndarray = ABSENT  # see `Frailty.statistics`
    penalty: np.ndarray = ABSENT  # see `RiskSet.penalty_shares`
    # Links, with a row for each:
    link_children: np.ndarray = ABSENT  # by timescale, the expected events that it triggered
    link_losses: np.ndarray = ABSENT  # by timescale, the exposure that it lost because its target had acted
    link_gains: np.ndarray = ABSENT  # how much Σ log λ would fall without it


class MStepInputs(NamedTuple):
    """All that a term's M-step and prior may use."""

    statistics: SufficientStatistics
    component_events: np.ndarray  # for each entity, its expected background events by mode, curve and topic
    mass: np.ndarray  # entities × timescales: W, the kernel mass of each entity's events inside their windows
    class_counts: dict[str, int]  # the number of classes of each source multiplier, in order
    prior_strength: float
    ramp: float  # rises from 0 to 1 while the links' discount and price are brought in
    price: float  # the nats that a link must earn
    step_size: float  # the part of its step that a table over time may take: see `damped`
    threads: int


@dataclass(frozen=True, eq=False)
class Term:
    """An optional part of the rate. It is immutable, its fields are what a model file stores, and its times
    are in the model's unit.
    """

    name: ClassVar[str] = ""  # in --terms and in model files
    meaning: ClassVar[str]  # one clause, for reports
    learned: ClassVar[tuple[str, ...]] = ()  # the fields that an M-step changes, which a checkpoint holds
    by_entity: ClassVar[tuple[str, ...]] = ()  # the fields that a model file keeps in columns
    format_version: ClassVar[int] = 2  # the first format of model files that has the term
    compares_sequences: ClassVar[bool] = False  # it learns from many sequences, and means nothing with a few

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle the fields alone: an earlier release also pickled cached values, in its own form."""
        vars(self).update({one.name: state.get(one.name, one.default) for one in fields(self)})

    @classmethod
    def suits(cls, data: TermInputs) -> bool:
        """Whether `--terms auto` should try this term on such data."""
        return data.sequences >= LEAST_SEQUENCES or not cls.compares_sequences

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        """The term as a cold fit starts it."""
        return cls()

    @classmethod
    def provenance(cls, data: TermInputs) -> dict[str, Any]:
        """What a model with this term must record of its training data, under the metadata key `data`."""
        return {}

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        """This initial term, with what an earlier model had learned.

        `old_rows` has each entity's row in that model, or -1 if it is new.
        """
        return self

    def m_step(self, inputs: MStepInputs) -> Self:
        """The term after one step of EM."""
        return self

    def extrapolated(self, old: Self, momentum: float) -> Self:
        """The term further along the way from the `old` M-step to this one. By default it has no momentum."""
        return self

    def log_prior(self, inputs: MStepInputs) -> float:
        """What the term adds to the log-likelihood in the objective."""
        return 0.0

    def checked(self, entities: int, timescales: int) -> Self:
        """The term with its arrays in the types that the kernels read. Raises `Invalid` for a wrong value."""
        return self

    def in_unit(self, ratio: float) -> Self:
        """The same term where every time is `ratio` times as large a number."""
        return self

    def with_rows(self, rows: np.ndarray) -> Self:
        """The term for these of the model's entities, in this order."""
        return self

    def extent(self) -> str:
        """How large the term's effect is, in words that continue its `meaning`."""
        return ""

    def groups(self, names: pa.Array, base_rate: np.ndarray) -> list[dict[str, Any]]:
        """The groups of entities that the term has found, each with its `share` and leading `entities`."""
        return []

    def details(self) -> dict[str, Any]:
        """The JSON values for a model file's metadata. An optional field is left out while it is None."""
        kept = (
            one.name for one in fields(self) if one.default is not None or getattr(self, one.name) is not None
        )
        values = {name: getattr(self, name) for name in kept if name not in self.by_entity}
        return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in values.items()}

    def needed_format(self) -> int:
        """The first format that can hold this term as it is. Optional fields came with format 3."""
        optional = (getattr(self, one.name) for one in fields(self) if one.default is None)
        return max(self.format_version, 3 * any(value is not None for value in optional))

    @classmethod
    def column_names(cls) -> list[str]:
        """The names of the term's `columns`."""
        return []

    def columns(self, names: pa.Array) -> list[pa.Array]:
        """The term's columns in a model file whose entities have these names."""
        return []

    @classmethod
    def read(cls, details: Mapping[str, Any], columns: pa.Table, names: pa.Array, timescales: int) -> Self:
        """The term that a model file's `details` and `columns` hold. It is still to be `checked`."""
        return cls.from_fields(details)

    @classmethod
    def from_fields(cls, values: Mapping[str, Any]) -> Self:
        wanted = [one.name for one in fields(cls) if one.default is not None]
        if not set(wanted) <= set(values) <= {one.name for one in fields(cls)}:
            raise Invalid(f"the term `{cls.name}` must have the keys {', '.join(wanted) or '(none)'}")
        return cls(**values)

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        """The learned arrays, named for a checkpoint."""
        values = {f"{prefix}.{self.name}.{name}": getattr(self, name) for name in self.learned}
        return {key: np.atleast_1d(value) for key, value in values.items() if value is not None}

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        """The term with the learned arrays that `state` gave. One that an earlier release lacked stays as it
        is.
        """
        keys = {name: f"{prefix}.{self.name}.{name}" for name in self.learned}
        return replace(self, **{name: state[key] for name, key in keys.items() if key in state})


def extrapolate(new: np.ndarray, old: np.ndarray, momentum: float) -> np.ndarray:
    """new · (new / old)^momentum, with the power replaced by its first Padé approximant, which is bounded."""
    more, less = 1 + momentum, 1 - momentum
    return new * ((more * new + less * old) / (less * new + more * old))


def gamma_prior(ratios: np.ndarray, count: float) -> float:
    """Σ c · (log r − r + 1): the log prior that pulls each ratio r = θ / θ₀ to 1 with c pseudo-events."""
    return count * float(np.sum(np.log(ratios) - ratios + 1))


def as_lists(values: pa.Array | np.ndarray, offsets: np.ndarray) -> pa.Array:
    """A column whose row i is the list `values[offsets[i]:offsets[i + 1]]`."""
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
