"""The client's side of `routes`: sending the rows of some tables to the parts that need them."""

import uuid
from collections.abc import Awaitable, Callable
from operator import getitem

import numpy as np
from distributed import Future

from .crew import Crew, all_of
from .parts import entity_names
from .routes import Block, Overview, pass_on, plan_routes, take_rows

PartOf = Callable[[int], Awaitable[Future]]


class Exchange:
    def __init__(self, crew: Crew, part_of: PartOf, row_of: np.ndarray) -> None:
        """`row_of` gives the tables' row for each entity of the summary, or -1."""
        self.crew, self.part_of, self.row_of = crew, part_of, row_of
        self.name = uuid.uuid4().hex  # of what the workers keep for this exchange
        self.overview: Overview = crew.run(self._fetch_overview)

    def close(self) -> None:
        self.crew.forget(self.name)

    async def route(self, part: int) -> Future:
        async def build() -> Future:
            # Picked on the planner, so that only this route travels.
            picked = self.crew.submit(0, getitem, await self._plan(), part)
            return self.crew.submit(part, _arrive, picked)

        return await self.crew.keep(f"{self.name} route", part, build)

    async def spread(self, tables: Block) -> list[dict[int, Future]]:
        """For each part, the block of each of its segments, by owner."""
        crew, overview = self.crew, self.overview
        routes = [await self.route(part) for part in crew.parts]
        segments: list[dict[int, Future]] = [{} for _ in crew.parts]

        async def send(owner: int) -> None:
            block = await crew.send(owner, take_rows(tables, overview.owned[owner]))
            for part in overview.users(owner):
                is_own = part == owner
                segments[part][owner] = (
                    block if is_own else crew.submit(owner, pass_on, routes[owner], block, part)
                )

        await all_of(send(owner) for owner in crew.parts if overview.users(owner))
        return [dict(sorted(blocks.items())) for blocks in segments]

    async def _plan(self) -> Future:
        async def build() -> Future:
            names = [
                self.crew.submit(part, entity_names, await self.part_of(part)) for part in self.crew.parts
            ]
            return self.crew.submit(0, plan_routes, await self.crew.send(0, self.row_of), *names)

        return await self.crew.keep(f"{self.name} plan", 0, build)

    async def _fetch_overview(self) -> Overview:
        return await self.crew.fetch(self.crew.submit(0, getitem, await self._plan(), -1))


def _arrive(value: object) -> object:
    return value
