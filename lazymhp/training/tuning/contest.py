"""The trials of `--terms auto`: fits on part of the events, which may start from each other."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...columns.checks import altered
from ...scoring.adjacency.operator import Adjacency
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
from .holdout import Holdout, sample_of

MOST_EVENTS = 1_000_000  # of more, a sample is taken
_LEAST_HELD_OUT = 20
_TOLS = (1e-3, 2e-2)  # the second for a model with a value or more for each event
_EPOCHS, _SECOND_EPOCHS, _FURTHER_EPOCHS, _GLANCE = 40, 8, 6, 2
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
    earnings: np.ndarray  # of its pairs, if the factors were held


class Contest:
    def __init__(self, data: Data, seed: int, threads: int, deadline: float | None) -> None:
        now, census, self.survey = time.perf_counter(), data.census(), data.survey()
        self.threads, self.deadline = threads, math.inf if deadline is None else (now + deadline) / 2
        census.check()
        self.holdout = Holdout(sample_of(data, MOST_EVENTS, seed), seed, _LEAST_HELD_OUT)
        self.data, self.trials = LocalData(self.holdout.train), 0
        self.counts = np.sort(self.data.census().counts)[::-1]  # by row
        self.own_survey = self.data.survey()._replace(marks=self.survey.marks, repeat=self.survey.repeat)

    def best(self, entries: Sequence[Entry]) -> Entry:
        """They come from the simplest up."""
        good = max(entry.score for entry in entries) - max(_LEAST_GAIN, _LEAST_NATS / self.holdout.count)
        return next(entry for entry in entries if entry.score >= good)

    def enter(self, settings: Settings, epochs: int = _EPOCHS) -> Entry:
        """A fit from the start."""
        return self._fit(
            settings, epochs + _SECOND_EPOCHS * (settings.has_second_stage and settings.holds_factors), None
        )

    def second_stage(self, first_stage: Entry, settings: Settings) -> Entry:
        return self._fit(settings, _SECOND_EPOCHS, first_stage.parameters, "begin")

    def go_on(self, entry: Entry, settings: Settings, is_glance: bool = False) -> Entry:
        """A few more epochs, with the same terms or fewer."""
        return self._fit(settings, _GLANCE if is_glance else _FURTHER_EPOCHS, entry.parameters, "continue")

    def varied(self, entry: Entry, **changes: float) -> Entry:
        """With a higher price, another level or an echo.

        This takes no epoch, and is only good for its score.
        """
        settings, pairs = replace(entry.settings, **changes), entry.parameters.terms.pairs  # type: ignore[arg-type]
        model = self._problem(entry.settings).view(entry.parameters)
        assert pairs is not None
        if len(entry.earnings) and settings.price > entry.settings.price:
            pairs = pairs.only(entry.earnings >= settings.price)
        terms = replace(model.terms, pairs=pairs.echoed(settings.pair_echo or 0, self.counts))
        scale = np.float32(settings.level / entry.settings.level if entry.settings.level else 1)
        model = altered(
            model, terms=terms, influence=model.influence if scale == 1 else model.influence * scale
        )
        return replace(entry, settings=settings, score=self.holdout.score(model, self.threads))

    def levels_for(self, entry: Entry, prices: Sequence[float]) -> dict[float, float]:
        """The level at which the factors take back what the pairs under each price trigger."""
        adjacency = Adjacency(self._problem(entry.settings).view(entry.parameters))
        children = adjacency.pairs.totals * self.counts[adjacency.pairs.sources]
        whole = max(float(self.counts @ adjacency.without_pairs().at_others), 1e-9)
        growths = {price: 1 + children[entry.earnings < price].sum() / whole for price in prices}
        return {
            price: min(1.0, round(20 * entry.settings.level * growth) / 20)
            for price, growth in growths.items()
        }

    def values_an_event(self, settings: Settings) -> float:
        return 2 * settings.dim * len(self.counts) / self.data.census().events

    def _problem(self, settings: Settings) -> Problem:
        return Problem(self.data.census(), settings, self.threads, survey=self.own_survey)

    def _fit(self, settings: Settings, epochs: int, origin: Parameters | None, second: str = "") -> Entry:
        if self.trials and time.perf_counter() > self.deadline:
            raise OutOfTime
        self.trials += 1
        values = self.values_an_event(settings) * settings.holds_factors
        brief = replace(
            settings, epochs=epochs, tol=float(np.clip(_TOLS[1] * values, *_TOLS)), early_stop=False
        )
        problem = self._problem(brief)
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
        earnings = solver.earnings() if second == "begin" and isinstance(solver, TermEM) else np.empty(0)
        del solver  # its tables make room for the scoring
        model = problem.view(parameters)
        fit = progress.scores[-1].log_likelihood * problem.events
        return Entry(
            settings, self.holdout.score(model, self.threads), fit, parameters, model.decays, earnings
        )


def _copy(origin: Parameters, problem: Problem) -> Parameters:
    """With the terms of this problem."""
    start = new_parameters(problem.shape, problem.entities)
    start.fill_from(origin.named(""), "")
    start.terms = problem.terms.each(lambda term: getattr(origin.terms, term.name) or term)
    return start
