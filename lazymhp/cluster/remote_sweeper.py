"""The client's side of a sweep."""

import itertools
import weakref

import numpy as np
from distributed import Future

from ..training.parameters import LINE, Parameters, new_tables, round_up, zeros
from ..training.problem import Problem
from ..training.sweeping.sweeper import SweepSums, new_exposure
from .crew import all_of
from .exchange import Exchange
from .shard import Shard, SweepTotals, add_up, describe_shard, hand_back, summed_tables, sweep


class ClusterSweeper:
    def __init__(self, problem: Problem, exchange: Exchange) -> None:
        self.exchange, self.crew = exchange, exchange.crew
        self.shape, self.unit, rows = problem.shape, problem.unit, problem.entities
        weakref.finalize(self, exchange.close)
        self.has_repeats, self.has_history = map(any, zip(*self.crew.run(self._describe), strict=True))
        self.gains, self.lone = new_tables(self.shape, rows), zeros(round_up(rows, LINE))
        self.exposure = new_exposure(rows, self.shape.timescales, self.has_history)
        self._turns = itertools.count(1)

    def sweep(self, parameters: Parameters) -> SweepSums:
        """Rows that no part has, those of entities without events, stay zero."""
        sums = self.crew.run(lambda: self._sweep(parameters))
        log_rate, lag = sum(one.log_rate for one in sums), np.sum([one.lag for one in sums], axis=0)
        return SweepSums(self.gains, self.exposure, self.lone, log_rate, lag)

    async def _sweep(self, parameters: Parameters) -> list[SweepTotals]:
        crew, overview, turn = self.crew, self.exchange.overview, next(self._turns)
        shards = [await self._shard(part) for part in crew.parts]
        segments = await self.exchange.spread(list(parameters.arrays()))
        swept = [
            crew.submit(part, sweep, shards[part], turn, parameters.decays, self.has_history, segments[part])
            for part in crew.parts
        ]

        async def collect(owner: int) -> SweepTotals:
            users = (part for part in overview.users(owner) if part != owner)
            others = {part: crew.submit(part, hand_back, swept[part], owner) for part in users}
            totals, sums = await crew.fetch(
                crew.submit(owner, add_up, shards[owner], turn, swept[owner], others)
            )
            for table, values in zip(
                summed_tables(self.gains, self.lone, self.exposure), totals, strict=False
            ):
                table[overview.owned[owner]] = values
            return sums

        return await all_of(map(collect, crew.parts))

    async def _shard(self, part: int) -> Future:
        async def build() -> Future:
            events, route = await self.exchange.part_of(part), await self.exchange.route(part)
            return self.crew.submit(
                part, Shard, events, route, part, self.unit, self.shape, self.crew.threads[part]
            )

        return await self.crew.keep(f"{self.exchange.name} shard", part, build)

    async def _describe(self) -> list[tuple[bool, bool]]:
        crew = self.crew
        return await crew.fetch(
            [crew.submit(part, describe_shard, await self._shard(part)) for part in crew.parts]
        )
