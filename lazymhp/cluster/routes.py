"""Which rows of the tables travel where.

Each row has one *owner*, a part in which its entity acts. The client sends a row to its owner alone, and the
owner passes it to the other parts that have the entity. Sums come back the same way. So the client handles
each row once, however many workers there are, and no worker sees a row that it has no events for.

A part's own tables hold its rows in *segments*, one for each owner.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .parts import unite_names

RowSet = slice | np.ndarray  # ascending; a slice where they are adjacent, which saves a copy
_ROWS_IN_CACHE = 512  # NumPy gathers, adds and scatters in three passes, so a run should stay in the cache
Block = list[np.ndarray]  # the same rows of several tables


@dataclass(frozen=True, eq=False)
class Route:
    """Where one part's entities are in its own tables, and which of its rows other parts need."""

    local_row: np.ndarray  # int32 for each of its entities, or -1 if the tables lack it
    bounds: np.ndarray  # owner j's segment is `bounds[j]:bounds[j + 1]`
    shared: list[RowSet]  # for each part, the rows of this part's own segment that it has too
    rows: np.ndarray  # int32: the tables' row for each of its own

    def segment(self, owner: int) -> slice:
        return slice(int(self.bounds[owner]), int(self.bounds[owner + 1]))


@dataclass(frozen=True, eq=False)
class Ownership:
    """Which rows each part owns, and how many it takes from each owner. The client keeps this."""

    owned: list[RowSet]  # for each part
    sizes: np.ndarray  # parts × owners: the rows in each segment

    def users(self, owner: int) -> list[int]:
        """List the parts that need any row of this owner."""
        return np.flatnonzero(self.sizes[:, owner]).tolist()


def plan_routes(row_of: np.ndarray, *names: pa.Array) -> list[Route | Ownership]:
    """Return a `Route` for each part, and then the `Ownership`.

    `names` has each part's entities. `row_of` gives the tables' row for each entity of the summary, or -1 if
    they lack it.
    """
    held = [row_of[positions] for positions in unite_names(*names)[1]]
    parts = len(held)
    owner = _choose_owners([rows[rows >= 0] for rows in held], int(row_of.max(initial=-1)) + 1)
    owned = [np.flatnonzero(owner == part).astype(np.int32) for part in range(parts)]
    place = np.zeros(len(owner), np.int32)  # within the owner's segment
    for rows in owned:
        place[rows] = np.arange(len(rows))
    routes = [
        Route(np.full(len(rows), -1, np.int32), np.zeros(parts + 1, np.int64), [], rows[rows >= 0])
        for rows in held
    ]
    for route, rows in zip(routes, held, strict=True):
        known = np.flatnonzero(rows >= 0)
        order = known[np.argsort((owner[rows[known]] << 32) | rows[known])]
        route.local_row[order], route.rows[:] = np.arange(len(order)), rows[order]
        route.bounds[:] = np.searchsorted(owner[rows[order]], np.arange(parts + 1))
        for other in range(parts):
            routes[other].shared.append(_compact(place[rows[order[route.segment(other)]]]))
    sizes = np.array([np.diff(route.bounds) for route in routes])
    return [*routes, Ownership([_compact(rows) for rows in owned], sizes)]


def _choose_owners(held: list[np.ndarray], rows: int) -> np.ndarray:
    """Return each row's owner, or -1 if no part has it. `held` lists the rows of each part.

    The rows are dealt in equal runs, and one that its part lacks goes to the next part that has it.
    """
    parts = len(held)
    preferred = np.arange(rows) * parts // max(rows, 1)
    distance = np.full(rows, parts)
    for part, own in enumerate(held):
        distance[own] = np.minimum(distance[own], (part - preferred[own]) % parts)
    return np.where(distance < parts, (preferred + distance) % parts, -1)


def _compact(rows: np.ndarray) -> RowSet:
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def take_rows(tables: Block, rows: RowSet) -> Block:
    return [table[rows] if isinstance(rows, slice) else table.take(rows, axis=0) for table in tables]


def add_rows(tables: Block, rows: RowSet, block: Block) -> None:
    """Add a block to these rows of the tables, in place."""
    for table, values in zip(tables, block, strict=True):
        if isinstance(rows, slice):
            table[rows] += values
            continue
        for first in range(0, len(rows), _ROWS_IN_CACHE):
            run = slice(first, first + _ROWS_IN_CACHE)
            table[rows[run]] = table.take(rows[run], axis=0) + values[run]


def rows_for_part(route: Route, block: Block, part: int) -> Block:
    """Pick from an owner's block the rows that `part` needs."""
    return take_rows(block, route.shared[part])
