"""The background terms' part of a sweep: the arrays of kernels/sweep/terms/windows.pxi, and what comes of
them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...events import Events, first_times
from ...kernels import sweep as kernel
from ...terms.backgrounds import BackgroundProduct
from ...terms.calendar import CalendarTables, moments
from ...terms.roles.background import CURVES, MODES, TOPICS
from ..parameters import LINE, round_up, zeros


def component_columns(product: BackgroundProduct) -> int:
    """The columns that an entity's row begins with: μ · mix, then 8 for the curves' mix, then the topics'."""
    _, curves, topics = product.sizes
    return 2 * MODES + TOPICS if topics > 1 else 2 * MODES if curves > 1 else MODES


def fill_components(rows: np.ndarray, product: BackgroundProduct, threads: int) -> np.ndarray:
    """Copy the mixes of the curves and the topics into `rows`, which have μ · mix. Returns the product's
    `totals`.
    """
    _, age, topics = product.terms
    if not (age or topics):
        return np.einsum("xm->m", rows[:, : product.sizes[0]], dtype=np.float64)[None]
    rows[:, MODES : MODES + product.sizes[1]] = age.mix if age else 1
    first = (
        2 * MODES if topics else MODES + CURVES
    )  # without topics, their mix of 1 stands in the curves' padding
    rows[:, first : first + product.sizes[2]] = topics.mix if topics else 1
    return product.totals(rows, threads, [0, MODES, first])


def _padded(table: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
    """The table with its last axis filled up to the modes."""
    padded = zeros((*table.shape[:-1], MODES), dtype)
    padded[..., : table.shape[-1]] = table
    return padded


class BackgroundArrays:
    """The struct of this name in kernels/sweep/terms/arrays.pxi mirrors these attributes."""

    def __init__(
        self,
        product: BackgroundProduct,
        events: Events,
        order: np.ndarray,
        in_stream: Callable[..., np.ndarray],
        longest: int,
        unit: float,
        threads: int,
    ) -> None:
        """`order` has the sequences as the stream has them, and `in_stream` puts values by event in its
        order.

        `longest` bounds a sequence's events under a risk set, and is 0 without one.
        """
        calendar, first, self.unit = product.calendar, first_times(events), unit
        _, self.curves, self.topics = product.sizes
        self.segments, self.steps, self.bins = (
            len(calendar.levels),
            len(calendar.cycle),
            len(product.age.curves),
        )
        self.start, self.end, self.first_time = events.start[order], events.end[order], first[order]
        self.start_segment = np.searchsorted(calendar.edges, self.start).astype(np.int32)
        self.end_segment = np.searchsorted(calendar.edges, self.end).astype(np.int32)
        segment = np.searchsorted(calendar.edges, events.time)
        self.step = in_stream(
            moments(events.time, calendar.origins[segment], calendar.step, self.steps).step, np.uint8
        )
        self.segment = in_stream(segment, np.int32)
        del segment
        ages = events.time - events.for_each_event(first) if self.curves > 1 else None
        self.bin = None if ages is None else in_stream(np.searchsorted(product.age.edges, ages), np.uint8)
        self.time = (
            in_stream(np.maximum(events.time, events.for_each_event(events.start)), np.float64)
            if longest
            else None
        )
        self.rate = zeros(events.n_events + 1)
        self.sequence = self.excitation = self.posteriors = None
        if self.topics > 1:
            self.sequence = np.repeat(np.arange(len(order), dtype=np.int32), events.lengths()[order])
            self.excitation, self.posteriors = zeros(events.n_events + 1), zeros((len(order), TOPICS))
        self.breakpoints = zeros(
            (threads, round_up((longest + self.bins + 2) * kernel.BREAKPOINT_SIZE, LINE)), np.float64
        )
        # The float64 sums of a thread, in blocks of rows of eight, as the enum in arrays.pxi lists them.
        rows = [
            1,
            1,
            1,
            TOPICS // MODES,
            TOPICS * CURVES,
            self.bins * self.curves,
            2 * self.segments,
            2 * self.steps,
        ]
        self.sum_ends = (MODES * np.cumsum(rows)).tolist()
        self.sums = zeros((threads, self.sum_ends[-1] + MODES), np.float64)
        self.event_sum_sizes = [MODES * count for count in (self.segments, self.steps, self.bins)]

    def set_tables(self, product: BackgroundProduct, totals: np.ndarray) -> None:
        """Take the terms' current values. `totals` is `BackgroundProduct.totals`. Integrals are in the fit's
        unit.
        """
        calendar, unit = product.calendar, self.unit
        self.edges, self.origins, self.step_length = calendar.edges, calendar.origins, calendar.step
        self.levels, self.step_integrals = (
            _padded(calendar.levels),
            _padded(calendar.cycle * (calendar.step / unit)),
        )
        self.cycle_before, self.anchors, self.before = (
            _padded(table / unit) for table in (calendar.cycle_before, calendar.anchors, calendar.before)
        )
        self.age_edges, self.age_curves = product.age.edges, np.ascontiguousarray(product.age.curves)
        self.single_levels, self.single_cycle, self.single_curves = (
            _padded(table, np.float32) for table in (calendar.levels, calendar.cycle, self.age_curves)
        )
        self.totals = _padded(totals.reshape(self.topics, -1, self.curves).transpose(0, 2, 1))
        self.totals_by_mode = np.ascontiguousarray(self.totals.transpose(1, 2, 0))
        self.log_priors, self.sums[:] = np.log(product.topics.priors), 0

    def statistics(self, product: BackgroundProduct, event_sums: list[np.ndarray]) -> tuple[Any, ...]:
        """The background's fields of `SufficientStatistics`, and what the topics add to the log-likelihood
        and to its slope in the frailty's log a.
        """
        calendar, (modes, curves, topics) = product.calendar, product.sizes
        blocks = (
            block.reshape(-1, MODES) for block in np.split(np.add.reduce(self.sums), self.sum_ends[:-1])
        )
        gain, windows, turns, sequences, by_mode, by_bin, by_segment, by_step = blocks
        by_segment, by_step = by_segment[:, :modes], by_step[: 2 * self.steps, :modes]
        segment_events, step_events, age_events = (block.reshape(-1, MODES) for block in event_sums)
        # The weight that is still there at the end of a segment has been there for all of its length.
        jumps, lengths = by_segment[::2], calendar.lengths / self.unit
        staying = np.cumsum(jumps[::-1], axis=0)[::-1] - jumps
        by_topic = by_mode[: topics * curves, :modes].reshape(topics, curves, modes).transpose(0, 2, 1)
        step_time = _time_in_steps(calendar, turns[0, :modes], by_step[::2], by_step[1::2], jumps, staying)
        fields = {
            "segment_events": segment_events[:, :modes],
            "segment_exposure": np.maximum(calendar.levels * (by_segment[1::2] + staying * lengths), 0),
            "step_events": step_events[:, :modes],
            "step_exposure": np.maximum(calendar.cycle * step_time / self.unit, 0),
            "age_events": age_events[:, :curves],
            "age_exposure": np.maximum(self.age_curves * by_bin.sum(axis=1).reshape(-1, curves), 0),
            "topic_sequences": sequences.ravel()[:topics],
            "mode_exposure": by_topic.reshape(topics, -1) * self.unit,
            "window_integrals": windows[0, :modes] * self.unit,
            "window_time": np.sum(self.end - self.start),
        }
        return fields, *gain[0, :2].tolist()


def _time_in_steps(
    calendar: CalendarTables,
    turns: np.ndarray,
    whole: np.ndarray,
    part: np.ndarray,
    jumps: np.ndarray,
    staying: np.ndarray,
) -> np.ndarray:
    """Steps × modes: ∫ weight · level dt within each step of the cycle.

    A jump at some moment counts its whole turns, the steps of its turn before it, and a part of its own step.
    The kernel has summed those three over the breakpoints. The level also jumps, at both ends of each
    segment.
    """
    whole, part = whole.copy(), part.copy()
    for at, weights in zip(calendar.segment_ends(), (-(jumps + staying), staying), strict=True):
        weights = weights * calendar.levels
        turns = turns + np.einsum("s,sm->m", at.turns, weights)
        np.add.at(whole, at.step, weights)
        np.add.at(part, at.step, at.into[:, None] * weights)
    return calendar.step * (turns + np.cumsum(whole[::-1], axis=0)[::-1] - whole + part)
