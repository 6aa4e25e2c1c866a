"""The role of a term that makes the background rate vary with time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_numpy
from ...columns.checks import SCALE, TIME, WEIGHT, Invalid, bounded, check_product
from ..calendar import Calendar, Moments
from ..term import Term, TermInputs, as_lists, from_lists

MODES = 8  # while a background is fitted: they fill one vector of the sweep


class Integrals(NamedTuple):
    """Tables from which ∫ c_m over any stretch takes a few operations.

    *Warped time* is τ(t) = ∫ cycle, in which c_m is constant within a period. A period's *anchor* is its
    start, except that the first period has none and uses its end.
    """

    cycle_before: np.ndarray  # steps + 1: the sum of the cycle before each step, and then of all
    anchors: np.ndarray  # τ at each period's anchor
    before: np.ndarray  # periods × modes: ∫ c_m from the first anchor to each


@dataclass(frozen=True, eq=False)
class Background(Term):
    """The background rate of x is μ_x · Σ_m mix[x,m] · c_m(t), with c_m(t) = levels[period(t), m] ·
    cycle[step(t)].

    The kernels score, integrate and draw from these step functions. A subclass lays them out in `initial`,
    with `MODES` modes and at most 256 periods and steps, and fits them in `m_step`. A model has at most one.
    """

    learned = ("levels", "cycle", "mix")
    by_entity = ("mix",)

    edges: np.ndarray  # these three are as in `Calendar`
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
        """The warped time from the anchor of each moment's period."""
        return self._warped(at, self.integrals.cycle_before) - self.integrals.anchors[at.period]

    def rates(self, times: np.ndarray) -> np.ndarray:
        """Times × modes: c_m(t)."""
        at = self.calendar.moments(times)
        return self.levels[at.period] * self.cycle[at.step, None]

    def over(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Stretches × modes: ∫ c_m from each start to its end."""
        return self.between(self.calendar.moments(starts), self.calendar.moments(ends))

    def between(self, starts: Moments, ends: Moments) -> np.ndarray:
        """`over`, for times that are placed on the calendar already."""
        first, last = (self.levels[at.period] * self.since_anchor(at)[:, None] for at in (starts, ends))
        before = self.integrals.before
        return np.maximum(before[ends.period] - before[starts.period] + (last - first), 0)

    @classmethod
    def provenance(cls, data: TermInputs) -> dict[str, Any]:
        """A simulation begins where the training windows did."""
        return {"start": data.first}

    def normalised(self, cell_windows: np.ndarray) -> tuple[Self, np.ndarray]:
        """The term with each mode's mean over the windows at 1, and the factor that moves into each μ."""
        means = np.einsum("ps,s,pm->m", cell_windows, self.cycle, self.levels) / cell_windows.sum()
        mix = self.mix * means.astype(np.float32)
        totals = np.einsum("xm->x", mix)
        return replace(self, levels=self.levels / means, mix=mix / totals[:, None]), totals

    def checked(self, entities: int, timescales: int) -> Self:
        edges = bounded(self.edges, "edges", TIME, np.float64, None)
        levels = bounded(self.levels, "levels", WEIGHT, np.float64, len(edges) + 1, None)
        cycle = bounded(self.cycle, "cycle", WEIGHT, np.float64, None)
        dtype = np.float32 if getattr(self.mix, "dtype", None) == np.float32 else np.float64
        mix = bounded(self.mix, f"{self.name}_mix", WEIGHT, dtype, entities, levels.shape[1])
        origin = float(bounded(self.origin, "origin", TIME, np.float64))
        step = float(bounded(self.step, "step", SCALE, np.float64))
        if not (levels.size and cycle.any() and (np.diff(edges) > 0).all()):
            raise Invalid(f"`{self.name}` must have rising `edges`, `levels` and a `cycle`")
        check_product({f"{self.name}_mix": mix, "levels": levels, "cycle": cycle})
        # Beyond these, float64 cannot tell in which step a time falls.
        if abs(origin) > 1e16 * step or (abs(edges - origin) > 1e12 * step).any():
            raise Invalid(
                f"the {self.name}'s `step` of {step:g} is too short for its `origin` and `edges`; the origin "
                "must be within 1e+16 steps of zero, and each edge within 1e+12 steps of the origin"
            )
        return type(self)(edges, origin, step, levels, cycle, mix)

    def in_unit(self, ratio: float) -> Self:
        return replace(self, edges=self.edges * ratio, origin=self.origin * ratio, step=self.step * ratio)

    def with_rows(self, rows: np.ndarray) -> Self:
        return replace(self, mix=self.mix[rows])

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


CONSTANT_BACKGROUND = Background(np.empty(0), 0.0, 1.0, np.ones((1, 1)), np.ones(1), np.ones((0, 1)))
