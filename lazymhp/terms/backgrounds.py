"""The product of a model's background terms (roles/background.py)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from ..columns.checks import Invalid
from ..kernels import exact
from ..kernels import mixes as kernel
from .calendar import CalendarTables, calendar_tables
from .roles.background import AgeTables, Axis, Background, TopicTables
from .term import MStepInputs

_NEUTRAL = (
    calendar_tables(np.empty(0), np.zeros(1), 1.0, np.ones((1, 1)), np.ones((1, 1))),
    AgeTables(np.empty(0), np.ones((1, 1))),
    TopicTables(np.ones(1)),
)


class BackgroundProduct(NamedTuple):
    """The tables of the three axes. An axis without a term has one component, which is 1.

    A *combined mode* j = m · curves + a is the product c_m(t) · curve_a(age).
    """

    calendar: CalendarTables
    age: AgeTables
    topics: TopicTables
    terms: tuple[Background | None, ...]  # for each axis

    @classmethod
    def of(cls, terms: Sequence[Background]) -> BackgroundProduct:
        by_axis: dict[str, Background | None] = dict.fromkeys(get_args(Axis))
        for term in terms:
            if other := by_axis[term.axis]:
                raise Invalid(f"the terms `{other.name}` and `{term.name}` cannot be combined")
            by_axis[term.axis] = term
        present = tuple(by_axis.values())
        tables: Any = [
            term.tables if term else neutral for term, neutral in zip(present, _NEUTRAL, strict=True)
        ]
        return cls._make([*tables, present])

    def __bool__(self) -> bool:
        return any(self.terms)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of modes, of curves and of topics."""
        return self.calendar.levels.shape[1], self.age.curves.shape[1], len(self.topics.priors)

    def entity_factors(self, base_rate: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Rows × (modes + curves + topics): the three mixes side by side, the first times μ."""
        base_rate = base_rate[rows, None]
        mixes = [term.mix[rows] if term else np.ones(base_rate.shape) for term in self.terms]
        return np.concatenate([base_rate * mixes[0], *mixes[1:]], axis=1)

    def mode_and_topic_weights(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `entity_factors`: μ · mix[m] · mix′[a] by combined mode, and mix″, which is empty without
        topics.
        """
        by_mode, by_curve, by_topic = np.split(factors, np.cumsum(self.sizes[:2]), axis=1)
        combined = (by_mode[:, :, None] * by_curve[:, None]).reshape(
            len(factors), self.sizes[0] * self.sizes[1]
        )
        return combined, by_topic if self.terms[2] else by_topic[:, :0]

    def combined_modes(
        self, first_events: np.ndarray, starts: np.ndarray, ends: np.ndarray | None = None
    ) -> np.ndarray:
        """Stretches × combined modes: their integrals from `starts` to `ends`, or without those their values
        at `starts`.

        `first_events` has the time of the first event of each stretch's sequence, or infinity if there is
        none.
        """
        first_events, starts = (np.ascontiguousarray(x, np.float64) for x in (first_events, starts))
        return exact.combined_modes(
            self, first_events, starts, None if ends is None else np.ascontiguousarray(ends, np.float64)
        )

    def totals(
        self, factors: np.ndarray, threads: int = 1, starts: Sequence[int] | None = None
    ) -> np.ndarray:
        """Topics × combined modes: Σ_x μ_x · mix[x,m] · mix′[x,a] · mix″[x,z].

        `factors` is as from `entity_factors`, unless `starts` gives the first column of each mix.
        """
        starts = starts or np.cumsum([0, *self.sizes[:2]]).tolist()
        return kernel.add_products(factors, starts, self.sizes, threads)

    def new_mixes(self, inputs: MStepInputs) -> dict[str, np.ndarray]:
        """Each term's mix after its M-step, which is taken on one axis after the other.

        With n_j the background events of x through component j, n their sum, and E_j the exposure at mix[x,j]
        = 1,

            mix[x,j] ∝ (n_j + c) / (n · E_j / Σ_k E_k · mix[x,k] + c)

        where the old mix has a mean of 1. The last mix is scaled so that each entity's whole exposure is the
        observed time. So μ remains the mean background rate, and takes the step that it takes without these
        terms.
        """
        present = [term for term in self.terms if term]
        priors = [term.component_prior(inputs.prior_strength) if term else 0.0 for term in self.terms]
        exposure = inputs.statistics.mode_exposure / inputs.statistics.exposed_time
        old = [term.mix if term else None for term in self.terms]
        new = kernel.update_mixes(old, inputs.component_events, priors, exposure, self.sizes, inputs.threads)
        return {term.name: mix for term, mix in zip(present, new, strict=True)}
