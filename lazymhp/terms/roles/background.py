"""The role of a term that multiplies the background rate.

A model may have one such term on each of three axes, and they multiply. In a sequence of topic z,

    background of x = μ_x · (Σ_m mix[x,m] · c_m(t)) · (Σ_a mix′[x,a] · curve_a(age)) · mix″[x,z]

Each term has its own `mix`, and gives the kernels the tables of its axis.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_numpy
from ...columns.checks import WEIGHT, Invalid, bounded
from ..calendar import CalendarTables
from ..term import MStepInputs, Term, as_lists, extrapolate, from_lists

Axis = Literal["calendar", "age", "topic"]
# The columns of a mix while it is fitted. The sweep is compiled for these, which fill its vectors.
MODES = 8
CURVES = 3
TOPICS = 16
LEAST_MIX = 1e-9  # steps multiply, so a zero would stay for ever


class AgeTables(NamedTuple):
    """Step functions of the time since the sequence's first event.

    Bin b has the ages above edges[b − 1], up to edges[b]. The first edge is 0, so bin 0 lasts until that
    event.
    """

    edges: np.ndarray
    curves: np.ndarray  # bins × curves


class TopicTables(NamedTuple):
    """Each sequence has one hidden topic."""

    priors: np.ndarray  # the probability of each


class Background(Term):
    """A subclass is a dataclass with the field `mix`, and gives `axis`, `initial`, `tables` and `m_step`.

    Its `m_step` fits its tables, and keeps each component's total exposure as it is. The mixes of all
    background terms are fitted together (backgrounds.py).
    """

    axis: ClassVar[Axis]
    mix_count: ClassVar[float] = 1.0  # pseudo-events that pull an entity's mix to be even, at strength 1
    by_entity = ("mix",)

    mix: np.ndarray  # entities × components

    @property
    def tables(self) -> CalendarTables | AgeTables | TopicTables:
        raise NotImplementedError

    def component_prior(self, prior_strength: float) -> float:
        """c, the pseudo-events of each cell of the mix."""
        return max(self.mix_count * prior_strength / self.mix.shape[1], LEAST_MIX)

    def log_prior(self, inputs: MStepInputs) -> float:
        """c · Σ_{x,j} log(mix[x,j] / mean of mix[x,·])."""
        components = self.mix.shape[1]
        means = np.log(np.einsum("xj->x", self.mix) / np.float32(components)).sum(dtype=np.float64)
        cells = np.einsum("xj->x", np.log(self.mix)).sum(dtype=np.float64)
        return self.component_prior(inputs.prior_strength) * float(cells - components * means)

    def extrapolated(self, old: Self, momentum: float) -> Self:
        return self.with_mix(extrapolate(self.mix, old.mix, momentum))

    def normalised(self, statistics: Any) -> tuple[Self, np.ndarray]:
        """The term as a model has it, and the factor that this moves into each entity's μ."""
        return self, np.ones(1, np.float32)

    def with_mix(self, mix: np.ndarray) -> Self:
        return replace(self, mix=mix)  # type: ignore[call-arg]

    def with_rows(self, rows: np.ndarray) -> Self:
        return self.with_mix(self.mix[rows])

    def inherited_mix(self, old: Self, old_rows: np.ndarray) -> np.ndarray:
        """For a warm start: each entity's old mix, and for a new entity the mean of those."""
        known = np.vstack([old.mix, old.mix.mean(axis=0)])[old_rows]
        return known.clip(1e-6, 1e6).astype(np.float32)

    def checked_mix(self, entities: int, components: int) -> np.ndarray:
        dtype = np.float32 if getattr(self.mix, "dtype", None) == np.float32 else np.float64
        return bounded(self.mix, f"{self.name}_mix", WEIGHT, dtype, entities, components)

    def largest_factors(self) -> dict[str, np.ndarray]:
        """The arrays whose values multiply in the rate, by name, for the check that no product overflows."""
        return {f"{self.name}_mix": self.mix}

    @classmethod
    def column_names(cls) -> list[str]:
        return [f"{cls.name}_mix"]

    def columns(self, names: pa.Array) -> list[pa.Array]:
        return [as_lists(self.mix, np.arange(len(names) + 1) * self.mix.shape[1])]

    @classmethod
    def read(cls, details: Mapping[str, Any], columns: pa.Table, names: pa.Array, timescales: int) -> Self:
        values, lengths = from_lists(columns, f"{cls.name}_mix", of_numbers=True)
        if np.ptp(lengths):
            raise Invalid(f"the rows of `{cls.name}_mix` differ in length")
        return cls.from_fields({**details, "mix": to_numpy(values).reshape(len(names), lengths[0])})


def bumps(positions: np.ndarray, count: int) -> np.ndarray:
    """Positions × count: overlapping bumps that follow each other from position 0 to 1, and add up to
    `count`.

    Components that started alike would stay alike. The floor lets each spread to where it has no bump.
    """
    heights = np.exp(-0.5 * (positions[:, None] * count - 0.5 - np.arange(count)) ** 2) + 0.02
    return heights / heights.mean(axis=1, keepdims=True)


def damped(old: np.ndarray, target: np.ndarray, step_size: float) -> np.ndarray:
    """old · (target / old)^step_size. Tables that may correct the same error each take only a part of the
    step.
    """
    return target if step_size == 1 else old * (target / old) ** step_size
