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
from ...scoring.adjacency.operator import Adjacency
from ..arguments import NO_CAP

Task = TypeVar("Task")
Result = TypeVar("Result")


class Samplers:
    """A `Branching` for each thread, over shared tables. Leaving the `with` block stops them all."""

    def __init__(self, adjacency: Adjacency, cap: int, new_only: bool, threads: int) -> None:
        process = adjacency.process()
        self.offspring = process.own[:, -len(process.decays) :]
        if not np.isfinite(self.offspring).all():
            raise LazyMHPError("the model's weights are so large that they overflow. Check them.")
        self._tables = DrawTables(process, adjacency.column_sums)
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
