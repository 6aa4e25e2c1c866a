"""A sweep with terms: the walks of the plain one, and the passes of kernels/sweep/terms/ around them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ...events import Events
from ...kernels import sweep as kernel
from ...terms.combination import Terms
from ...terms.roles.links import SparseLinks
from ...terms.term import SufficientStatistics
from ..parameters import LINE, Parameters, Shape, TermSweepInputs, round_up, row_ranges, zeros
from .background import BackgroundArrays, component_columns
from .matches import Matches
from .stream import SweepPlan
from .sweeper import LocalSweeper, SweepSums

_LONGEST = 1e25  # in the problem's unit: what float32 kernels can work with
_MOST_RECORD_FLOATS = 1 << 20  # for each thread, with topics. A tile that needs more is walked forward twice.


@dataclass(eq=False, kw_only=True)
class TermArrays:
    """The extra arrays of a sweep with terms. The struct in kernels/sweep/terms/arrays.pxi mirrors them."""

    background: BackgroundArrays | None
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
    # These change with each sweep.
    has_links: bool = False
    factors_fixed: bool = False
    frailty_shape: float = 0.0
    rows: np.ndarray | None = None
    penalty_shares: np.ndarray | None = None
    multipliers: np.ndarray | None = None
    compensator: np.ndarray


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
        components = component_columns(terms.backgrounds)
        self.entity_sums = zeros(
            (round_up(plan.gain_rows, LINE), components + (2 + (not scored.all())) * padded)
        )
        self.modes = zeros((round_up(rows, LINE), components))
        self.ranges, self.excitation = row_ranges(rows, threads), "fitted"
        longest_tile = int(np.diff(plan.tile_events).max(initial=0))
        longest = longest_tile + 1 if terms.risk_set else 0
        record_floats = longest * kernel.Walker.record_size(shape)
        if terms.backgrounds.sizes[2] > 1 and not terms.risk_set:
            record_floats = min(longest_tile * 2 * shape.width, _MOST_RECORD_FLOATS)
        background = None
        if terms.backgrounds:
            background = BackgroundArrays(
                terms.backgrounds, events, order, self._in_stream, longest, unit, threads
            )
        class_sums = len(self.class_events) * (shape.width + 2 * padded)
        ends = np.cumsum([class_sums, *(background.event_sum_sizes if background else [0, 0, 0])]).tolist()
        self.arrays = arrays = TermArrays(
            background=background,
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
            records=zeros((threads, round_up(record_floats, LINE))),
            recent=zeros((threads, round_up(ends[-1], LINE))),
            sums=zeros((threads, round_up(ends[-1], LINE)), np.float64),
            sum_ends=ends,
            chain_classes=zeros(len(plan.stream.chain_gap), np.int32),
            first_event=np.pad(plan.first_event, (0, len(order) - len(plan.chosen)), "edge"),
            counts=self.counts.astype(np.float64),
            compensator=np.empty(len(order)),
        )
        repeated = np.flatnonzero(plan.stream.repeat[:-1] >= 0)
        arrays.chain_classes[plan.stream.repeat[repeated]] = arrays.classes[repeated]
        self.matches = Matches(events, row_of, whole_rows, unit, plan, self.walker, arrays)

    def _in_stream(self, by_event: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        ordered = zeros(len(by_event) + 1, dtype)
        ordered[:-1] = by_event if self.plan.order is None else by_event[self.plan.order]
        return ordered

    def _durations(self, by_event: np.ndarray) -> np.ndarray:
        return self._in_stream(np.minimum(by_event / self.unit, _LONGEST))

    def sweep(self, parameters: Parameters, held_out_buckets: int = 0) -> SweepSums:
        arrays, terms, sweep_inputs = self.arrays, parameters.terms, parameters.sweep_inputs
        assert sweep_inputs is not None
        if sweep_inputs.excitation == "fixed" != self.excitation:
            # One full sweep leaves the triggered rates, which the next ones reuse.
            walking = sweep_inputs._replace(excitation="fitted")
            self.sweep(replace(parameters, sweep_inputs=walking, terms=terms.without(SparseLinks)))
        if sweep_inputs.excitation == "none" != self.excitation:
            for by_event in filter(lambda array: array is not None, (arrays.triggered, arrays.lost)):
                by_event.fill(0)  # type: ignore[union-attr]
        links, self.excitation = (
            terms.links if terms.links and len(terms.links) else None,
            sweep_inputs.excitation,
        )
        arrays.factors_fixed, arrays.has_links = self.excitation != "fitted", bool(links)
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
        statistics = self._statistics(terms, parts[0], parts[1:4])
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
        if arrays.background:
            arrays.background.set_tables(terms.backgrounds, sweep_inputs.mode_totals)
        arrays.compensator[:] = (
            0 if arrays.background else self.durations * (sweep_inputs.mode_totals[0, 0] / unit)
        )
        return arrays.multipliers[:, shape.width :] * arrays.decays

    def _walk_long(self) -> None:
        plan, first = self.plan, int(self.plan.tile_sequences[-1])
        background, rest = self.arrays.background, len(self.counts) - first
        if plan.long_rounds and background and background.topics > 1 and not self.arrays.factors_fixed:
            self.walker.rates_only = True
            self._walk_pieces(forward=True)
            self.walker.rates_only = False
        self.walker.frailties_of_pieces(
            plan.piece_events, first + np.arange(self.threads + 1) * rest // self.threads
        )
        if not self.arrays.factors_fixed:
            super()._walk_long()
            return
        no_states = zeros((self.threads, 2 * self.shape.width))
        for round_ in plan.long_rounds:
            self.walker.pieces(True, plan.piece_events[round_.parts], no_states)
            self._merge(round_)

    def _statistics(
        self, terms: Terms, by_class: np.ndarray, background_events: list[np.ndarray]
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
        if self.arrays.background is None:
            return statistics
        fields, topic_gain, topic_slope = self.arrays.background.statistics(
            terms.backgrounds, background_events
        )
        if frailty.gamma_shape:
            statistics.frailty[2] += topic_slope
        return statistics._replace(compensator=statistics.compensator - topic_gain, **fields)
