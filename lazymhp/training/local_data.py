"""Where a fit's events are held."""

from typing import Protocol

import pyarrow as pa

from ..events import Events
from ..model import Model
from ..scoring.likelihood import score_model
from ..system.machine import release_freed_memory
from ..terms.term import TermInputs
from .data_summary import DataSummary, summarize_data
from .inspection.diagnostics import diagnose
from .inspection.sampling import Sample
from .inspection.term_inputs import find_term_inputs
from .problem import Problem
from .sweeping.sweeper import LocalSweeper, Sweeper

_WORTH_TIDYING = 1_000_000  # events from which freed memory is worth the time of returning it to the system


class Data(Protocol):
    """The events of a fit, wherever they are held."""

    def summary(self) -> DataSummary: ...

    def term_inputs(self) -> TermInputs: ...

    def sample(self, sample: Sample) -> Events: ...

    def diagnostics(self, has_repeats: bool) -> list[str]: ...

    def prepare(self, problem: Problem) -> None:
        """Build ahead what `sweeper` needs. Any thread may call this."""

    def sweeper(self, problem: Problem) -> Sweeper: ...

    def log_likelihood(self, problem: Problem, model: Model) -> tuple[float, float]:
        """Return the exact log-likelihood and, for a model with terms, the expected background events."""


class LocalData:
    """The `Data` of a fit whose events are in this process.

    The terms are laid out by `term_inputs` if those are given, and otherwise by these events.
    """

    def __init__(self, events: Events, threads: int = 1, term_inputs: TermInputs | None = None) -> None:
        self.events, self.threads = events, threads
        self._prepared: LocalSweeper | None = None
        self._summary: DataSummary | None = None
        self._term_inputs = term_inputs

    def summary(self) -> DataSummary:
        self._summary = self._summary or summarize_data(self.events, self.threads)
        return self._summary

    def term_inputs(self) -> TermInputs:
        self._term_inputs = self._term_inputs or find_term_inputs(self.events)
        return self._term_inputs

    def sample(self, sample: Sample) -> Events:
        return sample.of(self.events)

    def diagnostics(self, has_repeats: bool) -> list[str]:
        return diagnose(self.events, has_repeats)

    def prepare(self, problem: Problem) -> None:
        if problem.settings.solver != "adam":
            self._prepared = self._new_sweeper(problem)

    def sweeper(self, problem: Problem) -> LocalSweeper:
        sweeper, self._prepared = self._prepared or self._new_sweeper(problem), None
        if self.events.n_events >= _WORTH_TIDYING:  # before the first sweep fills its tables
            pa.default_memory_pool().release_unused()
            release_freed_memory()
        return sweeper

    def _new_sweeper(self, problem: Problem) -> LocalSweeper:
        arguments = (
            self.events,
            problem.row_of,
            problem.entities,
            problem.unit,
            problem.shape,
            problem.threads,
        )
        if not problem.has_terms:
            return LocalSweeper(*arguments)
        from .sweeping.term_sweeper import TermSweeper

        return TermSweeper(*arguments, problem.terms)

    def log_likelihood(self, problem: Problem, model: Model) -> tuple[float, float]:
        found = score_model(model, self.events, problem.row_of, problem.threads)
        return found.log_likelihood, found.background_events
