"""A worker's side of a sweep: the local sweeper, on tables that hold only its part's entities."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..spelling import flag
from ..system.machine import require_memory
from ..terms.combination import Terms
from ..terms.term import SufficientStatistics
from ..training.parameters import Shape, Tables, TermSweepInputs, new_parameters, zeros
from ..training.sweeping.background import component_columns
from ..training.sweeping.sweeper import Exposure, LocalSweeper
from ..training.sweeping.term_sweeper import TermSweeper
from .parts import Part
from .routes import Block, Route, add_rows, take_rows
from .worker_state import StateLost, WorkerState, on_kernel_thread

_BYTES_AN_EVENT = 25  # of a plain sweep's arrays, as in docs/performance.md; with terms, three times as many


class SweepTotals(NamedTuple):
    """The sums of a sweep that do not belong to an entity."""

    log_rate: float
    lag: np.ndarray
    statistics: SufficientStatistics
    held_out_log_rate: float


def summed_tables(
    gains: Tables, background_events: np.ndarray, modes: np.ndarray | None, exposure: Exposure
) -> Block:
    """List the per-entity sums of a sweep, in the order in which they travel."""
    return [
        *gains.arrays(),
        background_events,
        *([] if modes is None else [modes]),
        exposure.mass,
        exposure.slope,
        exposure.history_slope,
    ]


class Shard(WorkerState):
    """A part's local sweeper, with parameter tables for the part's entities only.

    Each sweep reuses the buffers, and results are views of them. So sweeps are numbered by `turn`: a task of
    an abandoned attempt may still run, and must not touch later sums.
    """

    @on_kernel_thread
    def __init__(
        self,
        part: Part,
        route: Route,
        number: int,
        unit: float,
        shape: Shape,
        terms: Terms | None,
        threads: int,
    ) -> None:
        rows = int(route.bounds[-1])
        event_bytes = _BYTES_AN_EVENT * (1 if terms is None else 3) * part.events.n_events
        purpose, fix = f"a worker's part of {part.events.source}", f"Add machines, or lower {flag('dim')}."
        require_memory(4 * rows * shape.row_bytes + event_bytes, purpose, fix)
        self.route, self.number = route, number
        arguments = part.events, route.local_row, rows, unit, shape, threads
        self.sweeper = (
            LocalSweeper(*arguments) if terms is None else TermSweeper(*arguments, terms, route.rows)
        )
        self.sweep_inputs = (
            []
            if terms is None
            else [zeros((rows, component_columns(terms.backgrounds) + shape.padded_timescales)), zeros(rows)]
        )
        self.parameters = new_parameters(shape, rows)
        self._lock, self._step = threading.Lock(), (0, False)

    @contextmanager
    def step(self, turn: int, *, adds: bool) -> Iterator[None]:
        """Lock the shard for a sweep, or for the adding that follows it. Raise if a later turn has begun."""
        with self._lock:
            if not (self._step == (turn, False) if adds else self._step[0] < turn):
                raise StateLost("a sweep was overtaken by a later one")
            self._step = turn, adds
            yield


def describe_shard(shard: Shard) -> tuple[bool, bool]:
    """Return whether the shard's events have repeats, and whether they have history."""
    return shard.sweeper.has_repeats, len(shard.sweeper.exposure.history_slope) > 0


class SweepResult(WorkerState):
    """The sums of one part's sweep, which stay on its worker until their owners fetch them."""

    def __init__(self, tables: Block, route: Route, sums: SweepTotals) -> None:
        self.tables, self.route, self.sums = tables, route, sums


@on_kernel_thread
def sweep(
    shard: Shard, turn: int, shared: tuple[Any, ...], has_history: bool, segments: dict[int, Block]
) -> SweepResult:
    """`shared` has the held-out buckets, the decays, the terms, and the rest of `TermSweepInputs`."""
    held, decays, terms, *sweep_inputs = shared
    with shard.step(turn, adds=False):
        for owner, block in segments.items():
            for table, values in zip([*shard.parameters.arrays(), *shard.sweep_inputs], block, strict=True):
                table[shard.route.segment(owner)] = values
        shard.parameters.decays, shard.parameters.terms = decays, terms
        shard.parameters.sweep_inputs = (
            TermSweepInputs._make([*shard.sweep_inputs, *sweep_inputs]) if sweep_inputs else None
        )
        found = shard.sweeper.sweep(shard.parameters, held)
        # The sweeper keeps all but the gains between sweeps, so other parts' sums must be added to copies.
        own = found.exposure
        history = own.history_slope.copy() if len(own.history_slope) else np.zeros_like(own.mass)
        tables = summed_tables(
            found.gains,
            found.background_events.copy(),
            found.modes if sweep_inputs else None,
            Exposure(own.mass.copy(), own.slope.copy(), history),
        )
        return SweepResult(
            tables if has_history else tables[:-1],
            shard.route,
            SweepTotals(found.log_rate, found.lag, found.statistics, found.held_out_log_rate),
        )


def rows_for_owner(swept: SweepResult, owner: int) -> Block:
    """Pick from a part's sums the rows that `owner` adds up."""
    return take_rows(swept.tables, swept.route.segment(owner))


def add_up(
    shard: Shard, turn: int, swept: SweepResult, others: dict[int, Block]
) -> tuple[Block, SweepTotals]:
    """Add the other parts' sums to the rows that this part owns, in a fixed order so that results repeat."""
    with shard.step(turn, adds=True):
        totals = rows_for_owner(swept, shard.number)
        for part in sorted(others):
            add_rows(totals, shard.route.shared[part], others[part])
        return totals, swept.sums


def has_swept(shard: Shard) -> bool:
    return shard.sweeper.last is not None


@on_kernel_thread
def ask_matches(shard: Shard, question: str, arguments: tuple[Any, ...]) -> Any:
    """Call the method `question` of the sweeper's `matches`."""
    return getattr(shard.sweeper.matches, question)(*arguments)
