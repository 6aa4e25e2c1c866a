"""`clock`: all sequences share a calendar, on which the background rises and falls."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .calendar import choose_calendar
from .roles.background import MODES, Background, Integrals  # noqa: F401 (pickles of 0.2.0 name Integrals)
from .term import MStepInputs, SufficientStatistics, TermInputs, extrapolate, gamma_prior

_HOURS = 24
# The priors' pseudo-events. Each is small beside the events that `choose_calendar` leaves in a period or a
# step.
_LEVEL_COUNT = 0.5  # for each period and mode
_CYCLE_COUNT = 10.0  # for each step of the cycle
_MIX_COUNT = 1.0  # for each entity, at a prior strength of 1
# The level after the training windows is the mean of those over the last so many periods: a blend of
# memories, since none is right for all data.
_RECENT_PERIODS = (1, 2, 4, 8)
_POOLED_SHARE = 0.5  # of that level is spread over all modes, since entities of earlier eras may return


@dataclass(frozen=True, eq=False)
class Clock(Background):
    """Periods of equal numbers of events hold trends, and the cycle holds a daily or weekly rhythm."""

    name = "clock"
    meaning = "activity rises and falls with the calendar"

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        """The modes are bumps that overlap, and follow each other through the periods."""
        calendar = choose_calendar(data)
        widths = np.diff(calendar.edges, prepend=data.first).clip(1e-12 * (data.last - data.first))
        places = (np.arange(len(widths))[:, None] + 0.5) / len(widths) * MODES - 0.5
        levels = _levels(np.exp(-0.5 * (places - np.arange(MODES)) ** 2) + 0.02, widths, widths.sum())
        mix = np.full((entities, MODES), 1 / MODES, np.float32)
        return cls(calendar.edges, calendar.origin, calendar.step, levels, np.ones(calendar.steps), mix)

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        if old.levels.shape[1] != MODES:
            return self
        mix = np.where(old_rows[:, None] < 0, self.mix, old.mix[old_rows].clip(1e-6)).astype(np.float32)
        inside = np.convolve(np.pad(self.edges, 1, "edge"), [0.5, 0.5], "valid")
        levels = old.levels[old.calendar.moments(inside).period].clip(1e-9, 1e9)
        is_same_cycle = len(old.cycle) == len(self.cycle) and np.isclose(old.step, self.step)
        return replace(
            self, levels=levels, mix=mix, cycle=old.cycle.clip(1e-6) if is_same_cycle else self.cycle
        )

    def m_step(self, inputs: MStepInputs) -> Self:
        """levels[p,m] ∝ (background events + c) / exposure[p], and mix[x,m] ∝ x's background events + c.

        Every mode is scaled to the same total exposure, so μ takes the step that it takes without a clock.
        """
        statistics = inputs.statistics
        cycle = self._next_cycle(statistics)
        exposure = np.einsum("ps,s->p", statistics.cell_time, cycle)[:-1]
        levels = _levels(statistics.background[:-1] + _LEVEL_COUNT, exposure, float(statistics.exposed_time))
        mix = inputs.mode_events + np.float32(_mix_count(inputs))
        mix /= np.einsum("xm->x", mix)[:, None]
        return replace(self, levels=levels, cycle=cycle, mix=mix)

    def _next_cycle(self, statistics: SufficientStatistics) -> np.ndarray:
        """cycle[s] ∝ (events in step s + c) / (their expected number at cycle = 1 + c / centre)."""
        time = np.einsum("ps,s->p", statistics.cell_time, self.cycle)
        totals = np.divide(statistics.by_period, time, out=np.zeros_like(time), where=time > 0)
        exposure = np.einsum("ps,p->s", statistics.cell_time, totals)
        cycle = (statistics.by_step + _CYCLE_COUNT) / (exposure + _CYCLE_COUNT / self._cycle_centre())
        return cycle / cycle.mean()

    def _cycle_centre(self) -> np.ndarray:
        """The prior pulls an hour of the week towards its hour of the day, and any other step to the mean."""
        days = self.cycle.reshape(-1, _HOURS if len(self.cycle) > _HOURS else 1)
        return np.tile(days.mean(axis=0), len(days))

    def extrapolated(self, old: Self, momentum: float) -> Self:
        mix = extrapolate(self.mix, old.mix, momentum)
        mix /= np.einsum("xm->x", mix)[:, None]
        return replace(self, levels=extrapolate(self.levels, old.levels, momentum), mix=mix)

    def log_prior(self, inputs: MStepInputs) -> float:
        exposure = np.einsum("ps,s->p", inputs.statistics.cell_time, self.cycle)[:-1]
        events = (self.levels[:-1] * exposure[:, None])[exposure > 0]
        mixes = float(np.log(self.mix).sum(dtype=np.float64)) + self.mix.size * np.log(MODES)
        return (
            gamma_prior(events / events.mean(axis=0), _LEVEL_COUNT)
            + gamma_prior(self.cycle / self._cycle_centre(), _CYCLE_COUNT)
            + _mix_count(inputs) * mixes
        )

    def extent(self) -> str:
        swing = self.cycle.max() / max(self.cycle.min(), 1e-9)
        cycle = f", and by a factor of {swing:.3g} within a cycle of {len(self.cycle)} steps"
        return f", over {len(self.levels)} periods{cycle if len(self.cycle) > 1 else ''}"


def _mix_count(inputs: MStepInputs) -> float:
    return max(_MIX_COUNT * inputs.prior_strength / MODES, 1e-9)


def _levels(counts: np.ndarray, exposure: np.ndarray, total: float) -> np.ndarray:
    """levels[p,m] = total · (period p's share of mode m's `counts`) / exposure[p], and a row for later."""
    shares, exposure = counts / counts.sum(axis=0), np.maximum(exposure, 1e-12 * total)
    future = np.mean(
        [shares[-count:].sum(axis=0) / exposure[-count:].sum() for count in _RECENT_PERIODS], axis=0
    )
    future = (1 - _POOLED_SHARE) * future + _POOLED_SHARE * future.mean()
    return np.vstack([shares / exposure[:, None], future]) * total
