"""Where a fit's events are held."""

from typing import Protocol

import pyarrow as pa

from ..events import Events
from ..model import Model
from ..scoring.likelihood import walk
from ..terms.term import Survey
from .census import Census, take_census
from .problem import Problem
from .surveying.sampling import Sample
from .surveying.survey import take_survey
from .surveying.symptoms import find_symptoms
from .sweeping.sweeper import LocalSweeper, Sweeper
from .sweeping.term_sweeper import TermSweeper


class Data(Protocol):
    """The events of a fit, wherever they are held."""

    def census(self) -> Census: ...

    def survey(self) -> Survey: ...

    def sample(self, sample: Sample) -> Events: ...

    def symptoms(self, has_repeats: bool) -> list[str]: ...

    def sweeper(self, problem: Problem) -> Sweeper: ...

    def log_likelihood(self, problem: Problem, model: Model) -> tuple[float, float]:
        """Exactly, in float64; and, if the model has terms, the events that it holds to be background."""


class LocalData:
    """In this process."""

    def __init__(self, events: Events) -> None:
        self.events = events
        self._census: Census | None = None
        self._survey: Survey | None = None

    def census(self) -> Census:
        self._census = self._census or take_census(self.events)
        return self._census

    def survey(self) -> Survey:
        self._survey = self._survey or take_survey(self.events)
        return self._survey

    def sample(self, sample: Sample) -> Events:
        return sample.of(self.events)

    def symptoms(self, has_repeats: bool) -> list[str]:
        return find_symptoms(self.events, has_repeats)

    def sweeper(self, problem: Problem) -> LocalSweeper:
        pa.default_memory_pool().release_unused()  # Arrow would keep what it needed for reading
        arguments = (
            self.events,
            problem.row_of,
            problem.entities,
            problem.unit,
            problem.shape,
            problem.threads,
        )
        return TermSweeper(*arguments, problem.terms) if problem.has_terms else LocalSweeper(*arguments)

    def log_likelihood(self, problem: Problem, model: Model) -> tuple[float, float]:
        found = walk(model, self.events, problem.row_of, problem.threads)
        return found.log_likelihood, found.background_events
