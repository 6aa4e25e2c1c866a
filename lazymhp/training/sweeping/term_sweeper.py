"""A sweep with terms: the walks of the plain one, and the passes of kernels/sweep/terms/ around them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ...events import Events
from ...kernels import sweep as kernel
from ...terms.combination import Terms
from ...terms.roles.background import MODES, Background
from ...terms.roles.links import SparseLinks
from ...terms.term import SufficientStatistics
from ..parameters import LINE, Parameters, Shape, TermSweepInputs, round_up, row_ranges, zeros
from .matches import Matches
from .stream import SweepPlan
from .sweeper import LocalSweeper, SweepSums

_LONGEST = 1e25  # in the problem's unit: what float32 kernels can work with


@dataclass(eq=False, kw_only=True)
class TermArrays:
    """The extra arrays of a sweep with terms. The struct in kernels/sweep/terms/arrays.pxi mirrors them."""

    has_background: bool
    has_risk_set: bool
    padded: int
    decays: np.ndarray
    entity_sums: np.ndarray
    classes: np.ndarray
    span: np.ndarray
    lead: np.ndarray | None
    outside: np.ndarray
    increment: np.ndarray
    triggered: np.ndarray
    lost: np.ndarray | None
    records: np.ndarray
    recent: np.ndarray
    sums: np.ndarray
    sum_ends: list[int]
    chain_classes: np.ndarray
    first_event: np.ndarray
    counts: np.ndarray
    period: np.ndarray | None = None
    step: np.ndarray | None = None
    turns: np.ndarray | None = None
    into: np.ndarray | None = None
    window: np.ndarray | None = None
    end_period: np.ndarray | None = None
    # These change with each sweep.
    has_links: bool = False
    factors_fixed: bool = False
    frailty_shape: float = 0.0
    rows: np.ndarray | None = None
    penalty_shares: np.ndarray | None = None
    multipliers: np.ndarray | None = None
    compensator: np.ndarray
    levels: np.ndarray | None = None
    before: np.ndarray | None = None
    cycle: np.ndarray | None = None
    cycle_before: np.ndarray | None = None
    anchors: np.ndarray | None = None
    step_length: float = 0.0
    turn_length: float = 0.0
    end_since_anchor: np.ndarray | None = None


class TermSweeper(LocalSweeper):
    """Sweeps local events with terms. Arrays by sequence are in the stream's order, the empty ones last."""

    matches: Matches

    def __init__(
        self,
        events: Events,
        row_of: np.ndarray,
        rows: int,
        unit: float,
        shape: Shape,
        threads: int,
        terms: Terms,
        whole_rows: np.ndarray | None = None,
    ) -> None:
        """On a worker, `whole_rows` gives the fit's row for each of the `rows` here."""
        plan = SweepPlan(events, row_of, rows, unit, shape.timescales, threads, terms)
        scored, self.unit = events.scored(), unit
        self._prepare(plan, shape, has_history=not scored.all())
        order = np.append(plan.chosen, np.flatnonzero(events.lengths() == 0))
        self.counts = np.diff(np.append(0, np.cumsum(scored))[events.offsets])[order]
        start, end = events.start[order], events.end[order]
        self.durations = end - start
        begins = events.time if scored.all() else np.maximum(events.time, events.for_each_event(events.start))
        classes, padded = terms.classes_of(events), shape.padded_timescales
        self.class_events = np.bincount(classes[scored], None, math.prod(terms.class_counts.values()))
        self.entity_sums = zeros((round_up(plan.gain_rows, LINE), MODES + (2 + (not scored.all())) * padded))
        self.modes = zeros((round_up(rows, LINE), MODES))
        self.ranges = row_ranges(rows, threads)
        background = terms.background
        periods, steps = (len(background.levels), len(background.cycle)) if background else (0, 0)
        class_sums = len(self.class_events) * (shape.width + 2 * padded)
        ends = np.cumsum([class_sums, periods * 3 * MODES, steps]).tolist()
        longest = int(np.diff(plan.tile_events).max(initial=0)) + 1 if terms.risk_set else 0
        self.arrays = arrays = TermArrays(
            has_background=bool(terms.background),
            has_risk_set=bool(terms.risk_set),
            padded=padded,
            decays=zeros(padded),
            entity_sums=self.entity_sums,
            classes=self._in_stream(classes, np.int32),
            span=self._durations(events.for_each_event(events.end) - begins),
            lead=None if scored.all() else self._durations(begins - events.time),
            outside=zeros(len(plan.stream.row)),
            increment=zeros(len(plan.stream.row)),
            triggered=zeros(len(plan.stream.row)),
            lost=zeros(len(plan.stream.row)) if terms.risk_set else None,
            records=zeros((threads, round_up(longest * kernel.Walker.record_size(shape), LINE))),
            recent=zeros((threads, round_up(ends[-1], LINE))),
            sums=zeros((threads, round_up(ends[-1], LINE)), np.float64),
            sum_ends=ends,
            chain_classes=zeros(len(plan.stream.chain_gap), np.int32),
            first_event=plan.first_event,
            counts=self.counts.astype(np.float64),
            compensator=np.empty(len(order)),
        )
        repeated = np.flatnonzero(plan.stream.repeat[:-1] >= 0)
        arrays.chain_classes[plan.stream.repeat[repeated]] = arrays.classes[repeated]
        if terms.background:
            self._place_on_calendar(terms.background, begins, start, end)
        self.matches = Matches(events, row_of, whole_rows, unit, plan, self.walker, arrays)

    def _in_stream(self, by_event: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        ordered = zeros(len(by_event) + 1, dtype)
        ordered[:-1] = by_event if self.plan.order is None else by_event[self.plan.order]
        return ordered

    def _durations(self, by_event: np.ndarray) -> np.ndarray:
        return self._in_stream(np.minimum(by_event / self.unit, _LONGEST))

    def _place_on_calendar(
        self, background: Background, times: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> None:
        arrays, calendar = self.arrays, background.calendar
        windows = slice(1 if np.ptp(start) == np.ptp(end) == 0 else None)
        self.windows = calendar.moments(start[windows]), calendar.moments(end[windows])
        count = len(self.windows[0].period)
        self.cell_windows = calendar.cell_time(*self.windows, np.full(count, len(start) / count))
        at = calendar.moments(times)
        arrays.period, arrays.step = self._in_stream(at.period, np.uint8), self._in_stream(at.step, np.uint8)
        if arrays.has_risk_set:
            arrays.turns, arrays.into = (self._in_stream(x, np.float64) for x in (at.turns, at.into))
            sequences = np.arange(len(self.plan.chosen), dtype=np.int32) % count
            arrays.window = np.repeat(sequences, np.diff(self.plan.first_event))
            arrays.end_period = self.windows[1].period.astype(np.uint8)

    def sweep(self, parameters: Parameters, held_out_buckets: int = 0) -> SweepSums:
        arrays, terms, sweep_inputs = self.arrays, parameters.terms, parameters.sweep_inputs
        assert sweep_inputs is not None
        if sweep_inputs.factors_fixed and not arrays.factors_fixed:
            # One full sweep leaves the triggered rates, which the next ones reuse.
            walking = sweep_inputs._replace(factors_fixed=False)
            self.sweep(replace(parameters, sweep_inputs=walking, terms=terms.without(SparseLinks)))
        links = terms.links if terms.links and len(terms.links) else None
        arrays.factors_fixed, arrays.has_links = sweep_inputs.factors_fixed, bool(links)
        arrays.recent[:] = arrays.sums[:] = 0
        drives = self._set_terms(terms, sweep_inputs, parameters.decays)
        self.walker.use_terms(arrays)
        if links:
            arrays.outside[:], arrays.increment[:] = 0, 0
            link_arrays = self.matches.add_rates(links, drives)
        sweep = self._walk(parameters, held_out_buckets)
        kernel.collect(
            self.entity_sums,
            arrays.padded,
            self.ranges,
            self.modes,
            sweep.background_events,
            self.exposure,
            self.threads,
        )
        parts = np.split(np.add.reduce(arrays.sums + arrays.recent), arrays.sum_ends)
        statistics = self._statistics(terms, *parts[:3])
        if links:
            children, losses, gains, sums = self.matches.gains(link_arrays)
            statistics.children[:] += sums[:-1] * drives[:, : sums.shape[1]]
            statistics = statistics._replace(link_children=children, link_losses=losses, link_gains=gains)
            sweep.lag += sums[-1]
        sweep.statistics, sweep.modes = statistics, self.modes
        sweep.gains_cleared = arrays.factors_fixed
        return sweep

    def _set_terms(self, terms: Terms, sweep_inputs: TermSweepInputs, decays: np.ndarray) -> np.ndarray:
        """Give the kernels the terms' current tables, and return β · e (classes × padded K)."""
        arrays, shape, unit = self.arrays, self.shape, self.unit
        arrays.rows, arrays.frailty_shape = sweep_inputs.rows, terms.frailty.gamma_shape
        arrays.penalty_shares = sweep_inputs.penalty_shares
        arrays.decays[: shape.timescales] = decays
        by_class = terms.multipliers(shape.timescales)
        arrays.multipliers = np.zeros((len(by_class), shape.width + arrays.padded), np.float32)
        arrays.multipliers[:, : shape.dim] = by_class[:, shape.factor_timescale]
        arrays.multipliers[:, shape.width : shape.width + shape.timescales] = by_class
        if terms.background:
            self._set_background(terms.background, sweep_inputs.mode_totals)
        else:
            arrays.compensator[:] = self.durations * (sweep_inputs.mode_totals[0] / unit)
        return arrays.multipliers[:, shape.width :] * arrays.decays

    def _set_background(self, background: Background, mode_totals: np.ndarray) -> None:
        arrays, unit = self.arrays, self.unit
        arrays.compensator[:] = np.einsum("hm,m->h", background.between(*self.windows), mode_totals / unit)
        cycle_before, anchors, before = background.integrals
        arrays.levels, arrays.before = (
            background.levels.astype(np.float32),
            (before / unit).astype(np.float32),
        )
        arrays.step_length, arrays.cycle, arrays.anchors = (
            background.step / unit,
            background.cycle,
            anchors / unit,
        )
        arrays.cycle_before = cycle_before * arrays.step_length
        arrays.turn_length = float(arrays.cycle_before[-1])
        if arrays.has_risk_set:
            arrays.end_since_anchor = (background.since_anchor(self.windows[1]) / unit).astype(np.float32)

    def _walk_long(self) -> None:
        plan, first = self.plan, int(self.plan.tile_sequences[-1])
        self.walker.frailties_of_pieces(plan.piece_events, first, len(plan.chosen) - first)
        if not self.arrays.factors_fixed:
            super()._walk_long()
            return
        no_states = zeros((self.threads, 2 * self.shape.width))
        for round_ in plan.long_rounds:
            self.walker.pieces(True, plan.piece_events[round_.parts], no_states)
            self._merge(round_)

    def _statistics(
        self, terms: Terms, by_class: np.ndarray, by_period: np.ndarray, by_step: np.ndarray
    ) -> SufficientStatistics:
        """Turn the kernels' flat sums into the sufficient statistics of the terms' M-steps."""
        shape, compensator, frailty = self.shape, self.arrays.compensator, terms.frailty
        by_class = by_class.reshape(len(self.class_events), -1)
        through_factors = np.einsum("cf,kf->ck", by_class[:, : shape.width], shape.block_lanes[0])
        repeats, exposure = by_class[:, shape.width :].reshape(len(by_class), 2, -1).transpose(1, 0, 2)
        weights = frailty.expected(self.counts, compensator)
        statistics = SufficientStatistics(
            compensator=np.sum(frailty.compensators(self.counts, compensator)),
            penalty=np.array(self.penalty),
            exposed_time=np.sum(weights * self.durations),
            events=self.class_events[:, None],
            children=through_factors + repeats[:, : shape.timescales],
            exposure=exposure[:, : shape.timescales],
            frailty=frailty.statistics(self.counts, compensator),
        )
        if not (background := terms.background):
            return statistics
        is_even = len(weights) == 1 or len(self.windows[0].period) == 1
        happened, ending, ending_time = by_period.reshape(-1, 3, MODES).transpose(1, 0, 2)
        # What the risk set takes from each period: the rates that are still lost at its end, for all of its
        # length.
        lengths, lost = np.diff(background.integrals.anchors)[:, None] / self.unit, ending_time.copy()
        lost[:-1] -= np.cumsum(ending, axis=0)[:-1] * lengths
        return statistics._replace(
            background=happened + background.levels * np.maximum(lost, 0),
            by_period=happened.sum(axis=1),
            by_step=by_step,
            cell_time=self.cell_windows * weights.mean()
            if is_even
            else background.calendar.cell_time(*self.windows, weights),
            cell_windows=self.cell_windows,
        )
