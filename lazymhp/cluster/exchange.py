"""The client's side of `routes`: sending the rows of some tables to the parts that need them."""

import uuid
from collections.abc import Awaitable, Callable
from operator import getitem

import numpy as np
from distributed import Future

from .parts import entity_names
from .pool import WorkerPool, all_of
from .routes import Block, Ownership, plan_routes, rows_for_part, take_rows

PartOf = Callable[[int], Awaitable[Future]]


class Exchange:
    """Sends each part the rows of the parameter tables for the entities that act in it."""

    def __init__(self, pool: WorkerPool, part_of: PartOf, row_of: np.ndarray) -> None:
        """`row_of` gives the tables' row for each entity of the summary, or -1."""
        self.pool, self.part_of, self.row_of = pool, part_of, row_of
        self.name = uuid.uuid4().hex  # of what the workers keep for this exchange
        self.ownership: Ownership = pool.run(self._fetch_ownership)

    def close(self) -> None:
        self.pool.forget(self.name)

    async def route(self, part: int) -> Future:
        """Return the part's `Route`, which stays on its worker."""

        async def build() -> Future:
            # Picked on the planner, so that only this route travels.
            picked = self.pool.submit(0, getitem, await self._plan(), part)
            return self.pool.submit(part, _identity, picked)

        return await self.pool.keep(f"{self.name} route", part, build)

    async def spread(self, tables: Block) -> list[dict[int, Future]]:
        """Send the rows out through their owners. Return, for each part, its blocks of rows by owner."""
        pool, ownership = self.pool, self.ownership
        routes = [await self.route(part) for part in pool.parts]
        segments: list[dict[int, Future]] = [{} for _ in pool.parts]

        async def send(owner: int) -> None:
            block = await pool.send(owner, take_rows(tables, ownership.owned[owner]))
            for part in ownership.users(owner):
                own = (
                    block if part == owner else pool.submit(owner, rows_for_part, routes[owner], block, part)
                )
                segments[part][owner] = own

        await all_of(send(owner) for owner in pool.parts if ownership.users(owner))
        return [dict(sorted(blocks.items())) for blocks in segments]

    async def _plan(self) -> Future:
        pool = self.pool

        async def build() -> Future:
            names = [pool.submit(part, entity_names, await self.part_of(part)) for part in pool.parts]
            return pool.submit(0, plan_routes, await pool.send(0, self.row_of), *names)

        return await pool.keep(f"{self.name} plan", 0, build)

    async def _fetch_ownership(self) -> Ownership:
        return await self.pool.fetch(self.pool.submit(0, getitem, await self._plan(), -1))


def _identity(value: object) -> object:
    return value
