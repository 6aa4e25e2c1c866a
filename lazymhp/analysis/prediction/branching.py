"""Running the simulation kernel on several threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from types import TracebackType
from typing import Self, TypeVar

import numpy as np

from ...errors import LazyMHPError
from ...kernels.simulation import Branching, DrawTables
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ..arguments import NO_CAP

Task = TypeVar("Task")
Result = TypeVar("Result")


class Samplers:
    """A `Branching` for each thread, over shared tables. Leaving the `with` block stops them all."""

    def __init__(self, adjacency: Adjacency, cap: int, new_only: bool, threads: int) -> None:
        process = adjacency.process()
        timescales, marks = len(process.decays), adjacency.model.terms.marks
        self.offspring = process.own[:, 1 + timescales : 1 + 2 * timescales]
        if not np.isfinite(self.offspring).all():
            raise LazyMHPError("the model's weights are so large that they overflow. Check them.")
        pairs = adjacency.pairs.transposed()
        by_source = pairs.starts(adjacency.size), pairs.sources, pairs.weights
        self._tables = DrawTables(
            process,
            adjacency.column_sums,
            adjacency.mode_rates,
            by_source,
            marks.shares if marks else np.ones(1),
        )
        self._cap, self._new_only, self._threads = min(cap, NO_CAP), new_only, threads
        self._pool, self._local = ThreadPoolExecutor(threads), threading.local()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._tables.cancelled = True
        self._pool.shutdown(cancel_futures=True)

    def map(self, draw: Callable[[Branching, Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """In order. Each task brings its own seed, so that the number of threads does not matter."""

        def run(task: Task) -> Result:
            if not hasattr(self._local, "branching"):
                self._local.branching = Branching(self._tables, self._cap, self._new_only)
            return draw(self._local.branching, task)

        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(self._pool.submit(run, task))
            if len(pending) > 4 * self._threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def background_events(model: Model, starts: np.ndarray, duration: float) -> float:
    """The most that a sequence of size 1 expects, in so long from any of these times."""
    if not (clock := model.terms.clock):
        return float(model.base_rate.sum()) * duration
    return float((clock.over(starts, starts + duration) @ (model.base_rate @ clock.mix)).max(initial=0))


def draw_sizes(model: Model, seed: int, count: int, *so_far: float) -> np.ndarray:
    sizes = model.terms.sizes
    return sizes.draw(np.random.default_rng(seed), count, *so_far) if sizes else np.ones(count)
