"""The client's side of a sweep."""

import itertools
import weakref
from typing import Any

import numpy as np
from distributed import Future

from ..terms.roles.background import MODES
from ..terms.roles.links import SparseLinks, link_keys
from ..terms.term import SufficientStatistics
from ..training.parameters import LINE, Parameters, new_tables, round_up, zeros
from ..training.problem import Problem
from ..training.sweeping.sweeper import SweepSums, new_exposure
from .crew import all_of
from .exchange import Exchange
from .shard import (
    Shard,
    SweepTotals,
    add_up,
    ask_matches,
    describe_shard,
    hand_back,
    has_swept,
    summed_tables,
    sweep,
)


class ClusterSweeper:
    def __init__(self, problem: Problem, exchange: Exchange) -> None:
        self.exchange, self.crew = exchange, exchange.crew
        self.shape, self.unit, rows = problem.shape, problem.unit, problem.entities
        self.terms = problem.terms.without_rows() if problem.has_terms else None
        weakref.finalize(self, exchange.close)
        self.has_repeats, self.has_history = map(any, zip(*self.crew.run(self._describe), strict=True))
        self.gains, self.background_events = new_tables(self.shape, rows), zeros(round_up(rows, LINE))
        self.exposure = new_exposure(rows, self.shape.timescales, self.has_history)
        self.modes = None if self.terms is None else zeros((round_up(rows, LINE), MODES))
        self._turns = itertools.count(1)

    def sweep(self, parameters: Parameters, held: int = 0) -> SweepSums:
        """Rows that no part has, those of entities without events, stay zero."""
        sums = self.crew.run(lambda: self._sweep(parameters, held))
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
        """No part can tell alone that a pair has too few children."""
        rows, evidence = map(
            np.concatenate, zip(*self._ask("candidates", shares, trial, targets, (0.0, -np.inf)), strict=True)
        )
        _, firsts, where = np.unique(link_keys(*rows.T), return_index=True, return_inverse=True)
        evidence = np.column_stack([np.bincount(where, column, len(firsts)) for column in evidence.T])
        return rows[firsts][evidence[:, 0] > least[0]], evidence[evidence[:, 0] > least[0]]

    def count(self, pairs: SparseLinks) -> np.ndarray:
        return np.sum(self._ask("count", pairs), axis=0)

    def _ask(self, question: str, *arguments: Any) -> list[Any]:
        crew = self.crew

        async def job() -> list[Any]:
            shards = [await self._shard(part) for part in crew.parts]
            if not all(await crew.fetch([crew.submit(part, has_swept, shards[part]) for part in crew.parts])):
                await self._sweep(self._last)  # a part has been read again since
            sent = [await crew.send(part, arguments) for part in crew.parts]
            return await crew.fetch(
                [crew.submit(part, ask_matches, shards[part], question, sent[part]) for part in crew.parts]
            )

        return crew.run(job)

    async def _sweep(self, parameters: Parameters, held: int = 0) -> list[SweepTotals]:
        crew, overview, turn = self.crew, self.exchange.overview, next(self._turns)
        shards = [await self._shard(part) for part in crew.parts]
        sweep_inputs = parameters.sweep_inputs or ()
        segments = await self.exchange.spread([*parameters.arrays(), *sweep_inputs[:2]])
        shared = held, parameters.decays, parameters.terms.without_rows(), *sweep_inputs[2:]
        sent = [await crew.send(part, shared) if sweep_inputs else shared for part in crew.parts]
        swept = [
            crew.submit(part, sweep, shards[part], turn, sent[part], self.has_history, segments[part])
            for part in crew.parts
        ]

        async def collect(owner: int) -> SweepTotals:
            users = (part for part in overview.users(owner) if part != owner)
            others = {part: crew.submit(part, hand_back, swept[part], owner) for part in users}
            totals, sums = await crew.fetch(
                crew.submit(owner, add_up, shards[owner], turn, swept[owner], others)
            )
            for table, values in zip(
                summed_tables(self.gains, self.background_events, self.modes, self.exposure),
                totals,
                strict=False,
            ):
                table[overview.owned[owner]] = values
            return sums

        return await all_of(map(collect, crew.parts))

    async def _shard(self, part: int) -> Future:
        async def build() -> Future:
            events, route = await self.exchange.part_of(part), await self.exchange.route(part)
            return self.crew.submit(
                part, Shard, events, route, part, self.unit, self.shape, self.terms, self.crew.threads[part]
            )

        return await self.crew.keep(f"{self.exchange.name} shard", part, build)

    async def _describe(self) -> list[tuple[bool, bool]]:
        crew = self.crew
        return await crew.fetch(
            [crew.submit(part, describe_shard, await self._shard(part)) for part in crew.parts]
        )
