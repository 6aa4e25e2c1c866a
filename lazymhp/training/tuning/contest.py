"""The trials of `--terms auto`: fits on part of the events, which may start from each other."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...columns.checks import altered
from ...system.progress import Status, stage
from ..fit import check_resources
from ..local_data import Data, LocalData
from ..loop import Progress, run_epochs
from ..parameters import Parameters, new_parameters
from ..problem import Problem
from ..settings import Settings
from ..solvers import make_solver
from ..solvers.term_em import TermEM
from ..start import random_start
from ..surveying.sampling import Sample
from .holdout import Holdout

MOST_EVENTS = 1_000_000  # of more, a sample is taken
_LEAST_SEQUENCES, _LEAST_HELD_OUT = 50, 20
_TOL, _EPOCHS, _SECOND_EPOCHS, _FURTHER_EPOCHS = 1e-3, 40, 18, 6
# A richer model must gain this much for each held-out event, and in all. If the simpler one is true, then the
# likelihood ratio has a mean of 1, and so reaches e⁵ in under 1% of cases.
_LEAST_GAIN, _LEAST_NATS = 0.002, 5.0


class OutOfTime(Exception):
    """The rest is for the final fit."""


@dataclass(frozen=True, eq=False)
class Entry:
    settings: Settings
    score: float  # held-out log-likelihood per event
    fit: float  # the log-likelihood of all the events that it was fitted to
    parameters: Parameters
    decays: np.ndarray  # in the data's unit


class Contest:
    def __init__(self, data: Data, seed: int, threads: int, deadline: float | None) -> None:
        now, census, self.survey = time.perf_counter(), data.census(), data.survey()
        self.threads, self.deadline = threads, math.inf if deadline is None else (now + deadline) / 2
        census.check()
        share = min(1.0, MOST_EVENTS / census.events)
        sample = Sample(seed, share, math.inf)
        if share < 1 and share * census.n_sequences < _LEAST_SEQUENCES:
            sample = Sample(seed, 1.0, float(np.quantile(self.survey.times, share)))
        self.holdout = Holdout(data.sample(sample), seed, _LEAST_HELD_OUT)
        self.data, self.trials = LocalData(self.holdout.train), 0
        self.own_survey = self.data.survey()._replace(marks=self.survey.marks, repeat=self.survey.repeat)

    def best(self, entries: Sequence[Entry]) -> Entry:
        """They come from the simplest up."""
        good = max(entry.score for entry in entries) - max(_LEAST_GAIN, _LEAST_NATS / self.holdout.count)
        return next(entry for entry in entries if entry.score >= good)

    def enter(self, settings: Settings, first_stage: Entry | None = None) -> Entry:
        """A fit from the start, or with held factors from the `first_stage` that it would have had."""
        if first_stage is None or not settings.holds_factors:
            return self._fit(
                settings,
                _EPOCHS + _SECOND_EPOCHS * (settings.has_second_stage and settings.holds_factors),
                None,
            )
        return self._fit(settings, _SECOND_EPOCHS, first_stage.parameters, "begin")

    def go_on(self, entry: Entry, settings: Settings) -> Entry:
        """A few more epochs, with the same terms or fewer."""
        return self._fit(settings, _FURTHER_EPOCHS, entry.parameters, "continue")

    def echoed(self, entry: Entry, share: float) -> Entry:
        """This takes no epoch."""
        settings, parameters = replace(entry.settings, pair_echo=share), entry.parameters
        problem = Problem(self.data.census(), settings, self.threads, survey=self.own_survey)
        model, pairs = problem.view(parameters), parameters.terms.pairs
        assert pairs is not None
        model = altered(model, terms=replace(model.terms, pairs=pairs.echoed(share, problem.counts)))
        return replace(entry, settings=settings, score=self.holdout.score(model, self.threads))

    def _fit(self, settings: Settings, epochs: int, origin: Parameters | None, second: str = "") -> Entry:
        if self.trials and time.perf_counter() > self.deadline:
            raise OutOfTime
        self.trials += 1
        brief = replace(settings, epochs=epochs, tol=_TOL)
        problem = Problem(self.data.census(), brief, self.threads, survey=self.own_survey)
        problem.is_warm = origin is not None
        check_resources(problem, keeps_best=False, output=None)
        with stage(f"trial {self.trials}") as report:
            report(Status(f"trial {self.trials}: {settings.terms}"))
            solver = make_solver(
                problem, self.data, random_start(problem) if origin is None else _copy(origin, problem)
            )
            if second and settings.has_second_stage and isinstance(solver, TermEM):
                solver.begin_second() if second == "begin" else solver.continue_second()
            run_epochs(
                solver,
                brief,
                (),
                progress := Progress(),
                None if self.deadline == math.inf else self.deadline,
            )
        parameters = solver.finish()
        del solver  # its tables make room for the scoring
        model = problem.view(parameters)
        fit = progress.scores[-1].log_likelihood * problem.events
        return Entry(settings, self.holdout.score(model, self.threads), fit, parameters, model.decays)


def _copy(origin: Parameters, problem: Problem) -> Parameters:
    """With the terms of this problem."""
    start = new_parameters(problem.shape, problem.entities)
    start.fill_from(origin.named(""), "")
    start.terms = problem.terms.each(lambda term: getattr(origin.terms, term.name) or term)
    return start
