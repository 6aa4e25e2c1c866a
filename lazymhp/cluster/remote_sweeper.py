"""The client's side of a sweep."""

import itertools
import weakref
from typing import Any

import numpy as np
from distributed import Future

from ..terms.roles.links import SparseLinks, link_keys
from ..terms.term import SufficientStatistics
from ..training.parameters import LINE, Parameters, new_tables, round_up, zeros
from ..training.problem import Problem
from ..training.sweeping.background import component_columns
from ..training.sweeping.sweeper import SweepSums, new_exposure
from .exchange import Exchange
from .pool import all_of
from .shard import (
    Shard,
    SweepTotals,
    add_up,
    ask_matches,
    describe_shard,
    has_swept,
    rows_for_owner,
    summed_tables,
    sweep,
)


class ClusterSweeper:
    """A `Sweeper` that sends the parameters to the workers, and adds up the sums of their sweeps."""

    def __init__(self, problem: Problem, exchange: Exchange) -> None:
        self.exchange, self.pool = exchange, exchange.pool
        self.shape, self.unit, rows = problem.shape, problem.unit, problem.entities
        self.terms = problem.terms.without_rows() if problem.has_terms else None
        weakref.finalize(self, exchange.close)
        described = self.pool.run(lambda: self.pool.ask_each(describe_shard, self._shard))
        self.has_repeats, self.has_history = map(any, zip(*described, strict=True))
        self.gains, self.background_events = new_tables(self.shape, rows), zeros(round_up(rows, LINE))
        self.exposure = new_exposure(rows, self.shape.timescales, self.has_history)
        self.modes = (
            None
            if self.terms is None
            else zeros((round_up(rows, LINE), component_columns(self.terms.backgrounds)))
        )
        self._turns = itertools.count(1)

    def sweep(self, parameters: Parameters, held: int = 0) -> SweepSums:
        """Sweep all parts. The rows of entities without events, which no part has, stay zero."""
        sums = self.pool.run(lambda: self._sweep(parameters, held))
        log_rate, lag = sum(one.log_rate for one in sums), np.sum([one.lag for one in sums], axis=0)
        found = SweepSums(self.gains, self.exposure, self.background_events, log_rate, lag)
        found.held_out_log_rate = sum(one.held_out_log_rate for one in sums)
        if self.modes is None:
            return found
        self._last = parameters
        statistics = SufficientStatistics(
            *(np.sum(parts, axis=0) for parts in zip(*(one.statistics for one in sums), strict=True))
        )
        found.statistics, found.modes = statistics, self.modes
        return found

    @property
    def matches(self) -> "ClusterSweeper":
        return self

    def candidates(
        self, shares: np.ndarray, trial: np.ndarray, targets: range, least: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add up the parts' candidate links, and only then drop those with too few expected children."""
        rows, evidence = map(
            np.concatenate, zip(*self._ask("candidates", shares, trial, targets, (0.0, -np.inf)), strict=True)
        )
        _, firsts, where = np.unique(link_keys(*rows.T), return_index=True, return_inverse=True)
        evidence = np.column_stack([np.bincount(where, column, len(firsts)) for column in evidence.T])
        return rows[firsts][evidence[:, 0] > least[0]], evidence[evidence[:, 0] > least[0]]

    def count(self, pairs: SparseLinks) -> np.ndarray:
        return np.sum(self._ask("count", pairs), axis=0)

    def _ask(self, question: str, *arguments: Any) -> list[Any]:
        """Call the method `question` of every part's `matches`, and return the answers."""
        pool = self.pool

        async def job() -> list[Any]:
            if not all(await pool.ask_each(has_swept, self._shard)):
                await self._sweep(self._last)  # a part has been read again since
            sent = [await pool.send(part, arguments) for part in pool.parts]
            return await pool.ask_each(ask_matches, self._shard, lambda part: (question, sent[part]))

        return pool.run(job)

    async def _sweep(self, parameters: Parameters, held: int = 0) -> list[SweepTotals]:
        pool, ownership, turn = self.pool, self.exchange.ownership, next(self._turns)
        shards = [await self._shard(part) for part in pool.parts]
        sweep_inputs = parameters.sweep_inputs or ()
        segments = await self.exchange.spread([*parameters.arrays(), *sweep_inputs[:2]])
        shared = held, parameters.decays, parameters.terms.without_rows(), *sweep_inputs[2:]
        sent = [await pool.send(part, shared) if sweep_inputs else shared for part in pool.parts]
        swept = [
            pool.submit(part, sweep, shards[part], turn, sent[part], self.has_history, segments[part])
            for part in pool.parts
        ]

        async def collect(owner: int) -> SweepTotals:
            users = (part for part in ownership.users(owner) if part != owner)
            others = {part: pool.submit(part, rows_for_owner, swept[part], owner) for part in users}
            added = pool.submit(owner, add_up, shards[owner], turn, swept[owner], others)
            totals, sums = await pool.fetch(added)
            for table, values in zip(
                summed_tables(self.gains, self.background_events, self.modes, self.exposure),
                totals,
                strict=False,
            ):
                table[ownership.owned[owner]] = values
            return sums

        return await all_of(map(collect, pool.parts))

    async def _shard(self, part: int) -> Future:
        async def build() -> Future:
            events, route = await self.exchange.part_of(part), await self.exchange.route(part)
            return self.pool.submit(
                part, Shard, events, route, part, self.unit, self.shape, self.terms, self.pool.threads[part]
            )

        return await self.pool.keep(f"{self.exchange.name} shard", part, build)
