"""`clock`: all sequences share a calendar, on which the background rises and falls.

The background of x is μ_x · Σ_m mix[x,m] · levels[period(t), m] · cycle[step(t)].
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..columns.arrays import to_numpy
from ..columns.checks import SCALE, TIME, WEIGHT, Invalid, bounded, check_product
from .calendar import Calendar, Moments, choose_calendar
from .term import Evidence, Survey, Tallies, Term, as_lists, from_lists, gamma_prior, leap

MODES = 8  # of a fitted clock: one vector of the sweep
_HOURS = 24
# Pseudo-events: for each period and mode, for each step of the cycle, and for an entity's mix at strength 1.
_LEVEL_COUNT, _CYCLE_COUNT, _MIX_COUNT = 0.5, 10.0, 1.0
_RECENT = (1, 2, 4, 8)  # the future is like the last so many periods, on average
_FORGOTTEN = 0.5  # but this share of it is spread over all the modes


class Integrals(NamedTuple):
    """Time is *warped* by the cycle: τ(t) = ∫ cycle. A period's anchor is its start; the first's, its end."""

    cycle_before: np.ndarray  # the sum of the cycle before each step, and then of all
    anchors: np.ndarray  # τ at each anchor
    before: np.ndarray  # periods × modes: ∫ c_m from the first anchor to each


@dataclass(frozen=True, eq=False)
class Clock(Term):
    name = "clock"
    meaning = "activity rises and falls with the calendar"
    learned = ("levels", "cycle", "mix")
    by_entity = ("mix",)

    edges: np.ndarray
    origin: float
    step: float
    levels: np.ndarray  # periods × modes
    cycle: np.ndarray  # steps
    mix: np.ndarray  # entities × modes

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.edges, self.origin, self.step, len(self.cycle))

    @cached_property
    def integrals(self) -> Integrals:
        cycle_before = np.append(0, np.cumsum(self.cycle))
        at = self.calendar.moments(np.append(self.edges[:1] if len(self.edges) else self.origin, self.edges))
        anchors = self._warped(at, cycle_before)
        before = np.cumsum(self.levels[:-1] * np.diff(anchors)[:, None], axis=0)
        return Integrals(cycle_before, anchors, np.concatenate([np.zeros_like(self.levels[:1]), before]))

    def _warped(self, at: Moments, before: np.ndarray) -> np.ndarray:
        return self.step * (at.turns * before[-1] + before[at.step] + self.cycle[at.step] * at.into)

    def since_anchor(self, at: Moments) -> np.ndarray:
        return self._warped(at, self.integrals.cycle_before) - self.integrals.anchors[at.period]

    def rates(self, times: np.ndarray) -> np.ndarray:
        """c_m at each time."""
        at = self.calendar.moments(times)
        return self.levels[at.period] * self.cycle[at.step, None]

    def over(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self.between(self.calendar.moments(starts), self.calendar.moments(ends))

    def between(self, starts: Moments, ends: Moments) -> np.ndarray:
        """∫ c_m over each stretch."""
        first, last = (self.levels[at.period] * self.since_anchor(at)[:, None] for at in (starts, ends))
        before = self.integrals.before
        return np.maximum(before[ends.period] - before[starts.period] + (last - first), 0)

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        """The modes are bumps that overlap, and follow each other through the periods."""
        calendar = choose_calendar(survey)
        widths = np.diff(calendar.edges, prepend=survey.first).clip(1e-12 * (survey.last - survey.first))
        places = (np.arange(len(widths))[:, None] + 0.5) / len(widths) * MODES - 0.5
        levels = _levels(np.exp(-0.5 * (places - np.arange(MODES)) ** 2) + 0.02, widths, widths.sum())
        mix = np.full((entities, MODES), 1 / MODES, np.float32)
        return cls(calendar.edges, calendar.origin, calendar.step, levels, np.ones(calendar.steps), mix)

    def inheriting(self, old: Self, old_rows: np.ndarray) -> Self:
        if old.levels.shape[1] != MODES:
            return self
        mix = np.where(old_rows[:, None] < 0, self.mix, old.mix[old_rows].clip(1e-6)).astype(np.float32)
        inside = np.convolve(np.pad(self.edges, 1, "edge"), [0.5, 0.5], "valid")
        levels = old.levels[old.calendar.moments(inside).period].clip(1e-9, 1e9)
        is_same_cycle = len(old.cycle) == len(self.cycle) and np.isclose(old.step, self.step)
        return replace(
            self, levels=levels, mix=mix, cycle=old.cycle.clip(1e-6) if is_same_cycle else self.cycle
        )

    def stepped(self, evidence: Evidence) -> Self:
        """Every mode gets the same exposure, so that μ takes the step that it takes without a clock."""
        tallies = evidence.tallies
        cycle = self._next_cycle(tallies)
        exposure = np.einsum("ps,s->p", tallies.cell_time, cycle)[:-1]
        levels = _levels(tallies.background[:-1] + _LEVEL_COUNT, exposure, float(tallies.exposed_time))
        mix = evidence.modes + np.float32(_mix_count(evidence))
        mix /= np.einsum("xm->x", mix)[:, None]
        return replace(self, levels=levels, cycle=cycle, mix=mix)

    def _next_cycle(self, tallies: Tallies) -> np.ndarray:
        """Each period's total is taken as it comes, and an hour of the week leans to its hour of the day."""
        time = np.einsum("ps,s->p", tallies.cell_time, self.cycle)
        totals = np.divide(tallies.by_period, time, out=np.zeros_like(time), where=time > 0)
        exposure = np.einsum("ps,p->s", tallies.cell_time, totals)
        cycle = (tallies.by_step + _CYCLE_COUNT) / (exposure + _CYCLE_COUNT / self._cycle_centre())
        return cycle / cycle.mean()

    def _cycle_centre(self) -> np.ndarray:
        days = self.cycle.reshape(-1, _HOURS if len(self.cycle) > _HOURS else 1)
        return np.tile(days.mean(axis=0), len(days))

    def leapt(self, old: Self, momentum: float) -> Self:
        mix = leap(self.mix, old.mix, momentum)
        mix /= np.einsum("xm->x", mix)[:, None]
        return replace(self, levels=leap(self.levels, old.levels, momentum), mix=mix)

    def log_prior(self, evidence: Evidence) -> float:
        exposure = np.einsum("ps,s->p", evidence.tallies.cell_time, self.cycle)[:-1]
        events = (self.levels[:-1] * exposure[:, None])[exposure > 0]
        mixes = float(np.log(self.mix).sum(dtype=np.float64)) + self.mix.size * np.log(MODES)
        return (
            gamma_prior(events / events.mean(axis=0), _LEVEL_COUNT)
            + gamma_prior(self.cycle / self._cycle_centre(), _CYCLE_COUNT)
            + _mix_count(evidence) * mixes
        )

    def averaging_one(self, cell_windows: np.ndarray) -> tuple[Self, np.ndarray]:
        """With each mode's mean over the windows at 1, and what that multiplies each μ by."""
        means = np.einsum("ps,s,pm->m", cell_windows, self.cycle, self.levels) / cell_windows.sum()
        mix = self.mix * means.astype(np.float32)
        totals = np.einsum("xm->x", mix)
        return replace(self, levels=self.levels / means, mix=mix / totals[:, None]), totals

    def checked(self, entities: int, timescales: int) -> Self:
        edges = bounded(self.edges, "edges", TIME, np.float64, None)
        levels = bounded(self.levels, "levels", WEIGHT, np.float64, len(edges) + 1, None)
        cycle = bounded(self.cycle, "cycle", WEIGHT, np.float64, None)
        dtype = np.float32 if getattr(self.mix, "dtype", None) == np.float32 else np.float64
        mix = bounded(self.mix, "clock_mix", WEIGHT, dtype, entities, levels.shape[1])
        origin = float(bounded(self.origin, "origin", TIME, np.float64))
        step = float(bounded(self.step, "step", SCALE, np.float64))
        if not (levels.size and cycle.any() and (np.diff(edges) > 0).all()):
            raise Invalid("`clock` must have rising `edges`, `levels` and a `cycle`")
        check_product({"clock_mix": mix, "levels": levels, "cycle": cycle})
        # Beyond these, float64 cannot tell in which step a time falls.
        if abs(origin) > 1e16 * step or (abs(edges - origin) > 1e12 * step).any():
            raise Invalid(
                f"the clock's `step` of {step:g} is too short for its `origin` and `edges`; the origin must "
                "be within 1e+16 steps of zero, and each edge within 1e+12 steps of the origin"
            )
        return type(self)(edges, origin, step, levels, cycle, mix)

    def in_unit(self, ratio: float) -> Self:
        return replace(self, edges=self.edges * ratio, origin=self.origin * ratio, step=self.step * ratio)

    def with_rows(self, rows: np.ndarray) -> Self:
        return replace(self, mix=self.mix[rows])

    def extent(self) -> str:
        swing = self.cycle.max() / max(self.cycle.min(), 1e-9)
        cycle = f", and by a factor of {swing:.3g} within a cycle of {len(self.cycle)} steps"
        return f", over {len(self.levels)} periods{cycle if len(self.cycle) > 1 else ''}"

    def columns(self, names: pa.Array) -> dict[str, pa.Array]:
        return {"clock_mix": as_lists(self.mix, np.arange(len(names) + 1) * self.mix.shape[1])}

    @classmethod
    def read(cls, details: Mapping[str, Any], columns: pa.Table, names: pa.Array, timescales: int) -> Self:
        values, lengths = from_lists(columns, "clock_mix", of_numbers=True)
        if np.ptp(lengths):
            raise Invalid("the rows of `clock_mix` differ in length")
        return cls.made_of({**details, "mix": to_numpy(values).reshape(len(names), lengths[0])})


FLAT = Clock(np.empty(0), 0.0, 1.0, np.ones((1, 1)), np.ones(1), np.ones((0, 1)))


def _mix_count(evidence: Evidence) -> float:
    return max(_MIX_COUNT * evidence.prior_strength / MODES, 1e-9)


def _levels(counts: np.ndarray, exposure: np.ndarray, total: float) -> np.ndarray:
    """From the events of each period and mode, with a last row for the future."""
    shares, exposure = counts / counts.sum(axis=0), np.maximum(exposure, 1e-12 * total)
    future = np.mean([shares[-count:].sum(axis=0) / exposure[-count:].sum() for count in _RECENT], axis=0)
    future = (1 - _FORGOTTEN) * future + _FORGOTTEN * future.mean()
    return np.vstack([shares / exposure[:, None], future]) * total
