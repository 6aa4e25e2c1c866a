"""`age`: the background follows the time since the sequence's first event.

Most sequences start, rise and fade on their own schedule. Each entity mixes an early, a middle and a late
curve. The age depends only on the past, so the likelihood stays exact and causal.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..columns.checks import TIME, WEIGHT, Invalid, bounded
from .roles.background import CURVES, AgeTables, Background, bumps, damped
from .term import MStepInputs, TermInputs, extrapolate
from .time_tables.layout import LEAST_IN_BIN, edges_at

_EVEN_BINS = 22  # of equal numbers of events. Halves of the last one follow, since a tail falls fast.
_MOST_HALVINGS = 6
_LEAST_IN_TAIL = 30  # events in the last bin, which fix its level to about 20%
_BIN_COUNT = 1.0  # pseudo-events that pull a curve's level in a bin towards that of all curves
_LEAST_COUNT = 0.5  # pseudo-events that pull that level towards the mean, in a bin that has no exposure


@dataclass(frozen=True, eq=False)
class Age(Background):
    name = "age"
    meaning = "activity follows the time since the sequence's first event"
    axis = "age"
    format_version = 3
    compares_sequences = True
    learned = ("curves", "mix")

    edges: np.ndarray  # as in `AgeTables`
    curves: np.ndarray  # bins × curves
    mix: np.ndarray  # entities × curves

    @property
    def tables(self) -> AgeTables:
        return AgeTables(self.edges, self.curves)

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        """The curves start as the histogram of the ages, tilted towards its early, middle and late parts."""
        ages = np.sort(data.ages[data.ages > 0])
        bins = int(np.clip(len(ages) // LEAST_IN_BIN, 1, _EVEN_BINS))
        halvings = min(_MOST_HALVINGS, (len(ages) // bins // _LEAST_IN_TAIL).bit_length() - 1)
        shares = np.append(np.arange(1, bins) / bins, 1 - 0.5 ** np.arange(1, halvings + 1) / bins)
        edges = np.append(0, edges_at(ages, shares))
        counts = np.bincount(np.searchsorted(edges, data.ages), None, len(edges) + 1) + _LEAST_COUNT
        # The time that all sequences spend in each bin, as if each lasted the mean time after its first
        # event.
        lifetime = (data.observed_time - data.waiting_time) / max(data.sequences, 1)
        time = data.sequences * np.diff(np.append(edges, max(lifetime, 2 * edges[-1])))
        time = np.append(data.waiting_time or time.sum(), time).clip(1e-9 * data.observed_time)
        curves = (counts / time)[:, None] * bumps((np.cumsum(counts) - counts / 2) / counts.sum(), CURVES)
        mix = np.full((entities, CURVES), 1 / CURVES, np.float32)
        return cls(edges, curves * data.observed_time / (time @ curves), mix)

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        if old.curves.shape[1] != CURVES:
            return self
        middles = np.concatenate([[0], (self.edges[:-1] + self.edges[1:]) / 2, [np.inf]])
        curves = old.curves[np.searchsorted(old.edges, middles)].clip(1e-9, 1e9)
        return replace(self, curves=curves, mix=self.inherited_mix(old, old_rows))

    def m_step(self, inputs: MStepInputs) -> Self:
        """curves[b,a] ∝ (background events + c) / (exposure + c / centre[b]), with each curve's total
        exposure held.

        The centre is the bin's level over all curves.
        """
        events, expected = inputs.statistics.age_events, inputs.statistics.age_exposure + 1e-300
        exposure = expected / self.curves
        mean = (events.sum() + _LEAST_COUNT) / exposure.sum()
        centre = (events.sum(axis=1) + _LEAST_COUNT) / (exposure.sum(axis=1) + _LEAST_COUNT / mean)
        target = (events + _BIN_COUNT) / (exposure + _BIN_COUNT / centre[:, None])
        # A window that opens at its first event has no time in bin 0, whose level would then have no bound.
        target[0] = np.minimum(target[0], target[1:].max(axis=0))
        curves = damped(self.curves, target, inputs.step_size)
        curves *= expected.sum(axis=0) / np.sum(curves * exposure, axis=0)
        return replace(self, curves=curves.clip(1e-20, 1e20))

    def extrapolated(self, old: Self, momentum: float) -> Self:
        curves = extrapolate(self.curves, old.curves, momentum)
        return replace(super().extrapolated(old, momentum), curves=curves)

    def checked(self, entities: int, timescales: int) -> Self:
        edges = bounded(self.edges, "edges", TIME, np.float64, None)
        curves = bounded(self.curves, "curves", WEIGHT, np.float64, len(edges) + 1, None)
        if not (len(edges) and edges[0] == 0 and curves.size and (np.diff(edges) > 0).all()):
            raise Invalid("`age` must have `edges` that rise from 0, and `curves`")
        return type(self)(edges, curves, self.checked_mix(entities, curves.shape[1]))

    def largest_factors(self) -> dict[str, np.ndarray]:
        return super().largest_factors() | {"curves": self.curves}

    def in_unit(self, ratio: float) -> Self:
        return replace(self, edges=self.edges * ratio)

    def extent(self) -> str:
        levels = self.curves[1:] @ self.mix.mean(axis=0)
        return f"; at its peak it is {levels.max() / max(levels[-1], 1e-30):.3g} times what it is in the end"
