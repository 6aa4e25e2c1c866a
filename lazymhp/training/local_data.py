"""Where a fit's events are held."""

from typing import Protocol

import pyarrow as pa

from ..events import Events
from ..model import Model
from ..scoring.likelihood import log_likelihood
from .census import Census, take_census
from .problem import Problem
from .sweeping.sweeper import LocalSweeper, Sweeper


class Data(Protocol):
    """The events of a fit, wherever they are held."""

    def census(self) -> Census: ...

    def sweeper(self, problem: Problem) -> Sweeper: ...

    def log_likelihood(self, problem: Problem, model: Model) -> float:
        """Exactly, in float64."""


class LocalData:
    """In this process."""

    def __init__(self, events: Events) -> None:
        self.events = events

    def census(self) -> Census:
        return take_census(self.events)

    def sweeper(self, problem: Problem) -> LocalSweeper:
        pa.default_memory_pool().release_unused()  # Arrow would keep what it needed for reading
        return LocalSweeper(
            self.events, problem.row_of, problem.entities, problem.unit, problem.shape, problem.threads
        )

    def log_likelihood(self, problem: Problem, model: Model) -> float:
        return log_likelihood(model, self.events, problem.row_of, problem.threads)
