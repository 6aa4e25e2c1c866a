"""One pass over the events: everything about the likelihood and its gradient that depends on the data."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...events import Events
from ...kernels import sweep as kernel
from ...system.overlap import WORTH_A_THREAD, at_once
from ...terms.roles.links import SparseLinks
from ...terms.term import ABSENT, SufficientStatistics
from ..parameters import LINE, Parameters, Shape, Tables, new_tables, round_up, zeros
from .stream import Round, SweepPlan, entity_spans


@dataclass(eq=False)
class Exposure:
    """W, the part of each event's kernel inside its window, and W′ = dW/dβ, summed by entity (rows × K)."""

    mass: np.ndarray  # W
    slope: np.ndarray  # the positive part of W′
    history_slope: np.ndarray  # its negative part; no rows if there is no history


@dataclass(eq=False)
class SweepSums:
    """The result of a sweep, as sums over sequences. The next sweep reuses the arrays."""

    gains: Tables
    exposure: Exposure
    # For each row, the scored events that nothing could trigger. The gains and `log_rate` leave them out.
    background_events: np.ndarray
    log_rate: float  # Σ log λ
    lag: np.ndarray  # L, for each timescale
    gains_cleared: bool = False  # set by whoever has zeroed the gains while reading them
    # With terms. `background_events` then has all the background events, and the gains of μ are zero.
    statistics: SufficientStatistics = field(default_factory=SufficientStatistics)
    modes: np.ndarray = field(default_factory=lambda: ABSENT)  # `background_events` by mode
    held_out_log_rate: float = 0.0  # the part of `log_rate` from events that the gains leave out


class LinkFinder(Protocol):
    """The methods of `Matches` that propose sparse links, wherever the events are."""

    def candidates(
        self, shares: np.ndarray, trial: np.ndarray, targets: range, least: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def count(self, links: SparseLinks) -> np.ndarray: ...


class Sweeper(Protocol):
    """Sweeps the events, in this process or on workers."""

    has_repeats: bool  # some entity acts twice in one sequence

    @property
    def matches(self) -> LinkFinder | None: ...

    def sweep(self, parameters: Parameters, held_out_buckets: int = 0) -> SweepSums:
        """Sum the log rates, gains and exposures over all the events.

        Without terms, the first `held_out_buckets` of the 255 holdout buckets are kept out of the gains. They
        have the same events on any machine.
        """


def new_exposure(rows: int, timescales: int, has_history: bool) -> Exposure:
    size = (round_up(rows, LINE), timescales)
    return Exposure(zeros(size), zeros(size), zeros(size if has_history else (0, timescales)))


class LocalSweeper:
    """Sweeps events held_out_buckets in this process, on its threads."""

    matches: LinkFinder | None = None

    def __init__(
        self, events: Events, row_of: np.ndarray, rows: int, unit: float, shape: Shape, threads: int
    ) -> None:
        plan, self.spans = at_once(
            threads > 1 and events.n_events >= WORTH_A_THREAD,
            lambda: SweepPlan(events, row_of, rows, unit, shape.timescales, threads),
            lambda: entity_spans(events, row_of, rows, unit, threads),
        )
        self._prepare(plan, shape, has_history=len(self.spans.lead) > 0)

    def _prepare(self, plan: SweepPlan, shape: Shape, has_history: bool) -> None:
        self.plan, self.shape, self.threads, self.has_repeats = plan, shape, plan.threads, plan.has_repeats
        self.gains, self.entity_sums = new_tables(shape, plan.gain_rows), zeros((0, 0))
        self.exposure = new_exposure(plan.rows, shape.timescales, has_history)
        self.decays = zeros(shape.timescales)
        scratch = zeros((plan.threads, kernel.Walker.scratch_size(shape)))
        self.walker = kernel.Walker(shape, plan.stream, self.gains, scratch, plan.threads)
        self.last: SweepSums | None = None

    def sweep(self, parameters: Parameters, held_out_buckets: int = 0) -> SweepSums:
        if self.last is None or (self.decays != parameters.decays.astype(np.float32)).any():
            self.decays[:] = parameters.decays
            kernel.expose(self.spans, self.decays, self.shape.timescales, self.exposure, self.threads)
        return self._walk(parameters, held_out_buckets)

    def _walk(self, parameters: Parameters, held_out_buckets: int = 0) -> SweepSums:
        plan, walker = self.plan, self.walker
        self.decays[:] = parameters.decays
        if self.last is not None and not self.last.gains_cleared:
            kernel.clear(self.gains, round_up(plan.rows, LINE), self.threads)
        walker.begin(parameters, self.decays, held_out_buckets)
        for round_ in plan.short_rounds:
            tiles = plan.part_tiles[round_.parts]
            walker.whole_sequences(tiles, plan.tile_events, plan.tile_repeats, plan.tile_sequences)
            self._merge(round_)
        self._walk_long()
        log_rate, held_out_log_rate, self.penalty, factor_lag, own_lag = walker.totals()
        lag = self.shape.by_timescale(factor_lag) + own_lag
        self.last = SweepSums(
            self.gains,
            self.exposure,
            plan.background_events,
            float(log_rate),
            lag,
            held_out_log_rate=held_out_log_rate,
        )
        return self.last

    def _walk_long(self) -> None:
        if self.plan.long_rounds:
            self._walk_pieces(forward=True)
            self._walk_pieces(forward=False)

    def _merge(self, round_: Round) -> None:
        if len(round_.merge_rows):
            moves = round_.merge_bounds, round_.merge_rows, round_.merge_slots
            kernel.merge_thread_rows(self.shape, self.gains, self.entity_sums, *moves, self.threads)

    def _walk_pieces(self, forward: bool) -> None:
        """Walk the long sequences in pieces, each from a faded sum of the states that the others leave."""
        plan = self.plan
        self.walker.chains(forward, plan.piece_repeats)
        received = self.walker.first_states(forward, plan.piece_events)
        for round_ in plan.long_rounds:
            self.walker.pieces(forward, plan.piece_events[round_.parts], received[round_.parts])
            self._merge(round_)
