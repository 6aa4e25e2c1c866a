"""Running the simulation kernel on several threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Self, TypeVar

import numpy as np

from ...errors import LazyMHPError
from ...kernels.parallel import parallel_map, thread_limit
from ...kernels.simulation import Branching, DrawTables, FirstArrivals, Sampler
from ...model import Model
from ...scoring.adjacency.operator import Adjacency, link_lists
from ...scoring.queries import Posterior
from ...terms.roles.source_multiplier import SourceMultiplier
from ..arguments import NO_CAP

Task = TypeVar("Task")
Result = TypeVar("Result")
_TASKS_A_THREAD = 16  # in one parallel loop, so that little time is lost at its end


class Samplers:
    """A `Sampler` for each thread, over shared tables. Leaving the `with` block stops them all."""

    def __init__(self, adjacency: Adjacency, cap: int, new_only: bool, threads: int) -> None:
        process = adjacency.kernel_model()
        timescales = len(process.decays)
        self.offspring = process.scalars[:, 1 + timescales : 1 + 2 * timescales]
        if not np.isfinite(self.offspring).all():
            raise LazyMHPError("the model's weights are so large that they overflow. Check them.")
        outgoing = link_lists(adjacency.sparse.transposed(), adjacency.size)
        rules = [term.class_rule() for term in adjacency.model.terms.all_of(SourceMultiplier)]
        self._tables = DrawTables(process, adjacency.column_sums, outgoing, rules)
        kind = FirstArrivals if new_only else Branching
        self.threads = min(threads, thread_limit())
        self._samplers = [kind(self._tables, min(cap, NO_CAP)) for _ in range(self.threads)]
        # The draws are started from another thread, so that this one hears a signal at once.
        self._caller = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._tables.cancelled = True
        self._caller.shutdown(cancel_futures=True)

    def map(self, draw: Callable[[Sampler, Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield `draw(sampler, task)` in order. Each task brings its seed, so the threads do not change
        results.
        """

        def run(task: Task, thread: int) -> Result:
            return draw(self._samplers[thread], task)

        step, pending = _TASKS_A_THREAD * self.threads, []
        for first in range(0, len(tasks), step):
            pending.append(self._caller.submit(parallel_map, run, tasks[first : first + step], self.threads))
            if len(pending) > 1:
                yield from pending.pop(0).result()
        yield from pending[0].result() if pending else ()


def background_events(model: Model, starts: np.ndarray, duration: float, new_only: bool) -> float:
    """The most background events that an average sequence expects in `duration`, if it begins at any of
    `starts`.
    """
    expected = float(model.base_rate.sum()) * duration
    if product := model.terms.backgrounds:
        totals = product.topics.priors @ Adjacency(model).mode_totals
        expected = (product.combined_modes(starts, starts, starts + duration) @ totals).max(initial=0)
    return float(min(expected, model.n_entities) if new_only else expected)


def draw_hidden(
    model: Model, seed: int, count: int, past: Posterior | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `count` frailties and topics, from their prior or from one sequence's posterior.

    The topic z comes first, and then g from Gamma(a + events, a + compensators[z]).
    """
    random = np.random.default_rng(seed)
    probabilities = past.probabilities if past else model.terms.backgrounds.topics.priors
    topics = np.zeros(count, np.int64)
    if len(probabilities) > 1:
        topics = random.choice(len(probabilities), count, p=probabilities / probabilities.sum())
    so_far = (past.events, past.compensators[topics]) if past else (0, 0)
    return model.terms.frailty.draw(random, count, *so_far), topics
