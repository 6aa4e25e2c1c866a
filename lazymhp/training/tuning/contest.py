"""The trials of `--terms auto`: fits on part of the events, which may start from each other."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...columns.checks import altered
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...system.progress import Status, stage
from ..fit import check_resources
from ..local_data import Data, LocalData
from ..loop import Progress, run_epochs
from ..memo import Memo, TrialArrays, step_key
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
    key: str  # in the memo
    settings: Settings
    arrays: TrialArrays  # the parameters; and the `earnings` of its pairs, if the factors were held
    score: float  # held-out log-likelihood per event
    fit: float  # the log-likelihood of all the events that it was fitted to
    decays: list[float]  # in the data's unit
    clock_values: int  # the free values of its clock


class Contest:
    def __init__(self, data: Data, seed: int, threads: int, deadline: float | None, memo: Memo) -> None:
        self.memo, self.has_fitted = memo, False
        now, summary, self.term_inputs = time.perf_counter(), data.summary(), data.term_inputs()
        self.threads, self.deadline = threads, math.inf if deadline is None else (now + deadline) / 2
        summary.check()
        self.holdout = Holdout(sample_of(data, MOST_EVENTS, seed), seed, _LEAST_HELD_OUT)
        self.data, self.trials = LocalData(self.holdout.train), 0
        self.counts = np.sort(self.data.summary().counts)[::-1]  # by row
        self.own_term_inputs = self.data.term_inputs()._replace(
            marks=self.term_inputs.marks, repeat=self.term_inputs.repeat
        )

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
        return self._fit(settings, _SECOND_EPOCHS, first_stage, "begin")

    def go_on(self, entry: Entry, settings: Settings, is_glance: bool = False) -> Entry:
        """A few more epochs, with the same terms or fewer."""
        return self._fit(settings, _GLANCE if is_glance else _FURTHER_EPOCHS, entry, "continue")

    def varied(self, entry: Entry, **changes: float) -> Entry:
        """With a higher price, another level or an echo.

        This takes no epoch, and is only good for its score.
        """
        settings = replace(entry.settings, **changes)  # type: ignore[arg-type]

        def score() -> float:
            model, earnings = self._model(entry), entry.arrays["earnings"]
            pairs = model.terms.links
            assert pairs is not None
            if len(earnings) and settings.price > entry.settings.price:
                pairs = pairs.only(earnings >= settings.price)
            terms = model.terms.with_term(pairs.echoed(settings.pair_echo or 0, self.counts))
            scale = np.float32(settings.level / entry.settings.level if entry.settings.level else 1)
            influence = model.influence if scale == 1 else model.influence * scale
            return self.holdout.score(altered(model, terms=terms, influence=influence), self.threads)

        return replace(entry, settings=settings, score=self.memo.value(step_key(entry.key, changes), score))

    def levels_for(self, entry: Entry, prices: Sequence[float]) -> dict[float, float]:
        """The level at which the factors take back what the pairs under each price trigger."""

        def levels() -> list[float]:
            adjacency = Adjacency(self._model(entry))
            children = adjacency.sparse.totals * self.counts[adjacency.sparse.sources]
            whole = max(float(self.counts @ adjacency.factors_only().at_others), 1e-9)
            growths = [1 + children[entry.arrays["earnings"] < price].sum() / whole for price in prices]
            return [min(1.0, round(20 * entry.settings.level * growth) / 20) for growth in growths]

        return dict(zip(prices, self.memo.value(step_key(entry.key, prices), levels), strict=True))

    def values_an_event(self, settings: Settings) -> float:
        return 2 * settings.dim * len(self.counts) / self.data.summary().events

    def _problem(self, settings: Settings) -> Problem:
        return Problem(self.data.summary(), settings, self.threads, term_inputs=self.own_term_inputs)

    def _model(self, entry: Entry) -> Model:
        problem = self._problem(entry.settings)
        return problem.view(_parameters(entry, problem))

    def _fit(self, settings: Settings, epochs: int, origin: Entry | None, second: str = "") -> Entry:
        # The number is part of the key, since a repeated trial may have let go of its arrays.
        key = step_key(self.trials, settings.record() | {"epochs": epochs}, origin and origin.key, second)
        if key in self.memo.results:
            arrays = self.memo.arrays(key)
        else:
            result, arrays = self._run(settings, epochs, origin, second)
            self.memo.add_trial(key, result, arrays)
        self.trials += 1
        return Entry(key, settings, arrays, **self.memo.results[key])

    def _run(
        self, settings: Settings, epochs: int, origin: Entry | None, second: str
    ) -> tuple[dict[str, Any], TrialArrays]:
        """A run's first trial is always used. With a checkpoint it is finished, so that runs add up."""
        if self.has_fitted and time.perf_counter() > self.deadline:
            raise OutOfTime
        deadline = None if self.memo.is_saved and not self.has_fitted else self.deadline
        values = self.values_an_event(settings) * settings.holds_factors
        brief = replace(
            settings, epochs=epochs, tol=float(np.clip(_TOLS[1] * values, *_TOLS)), early_stop=False
        )
        problem = self._problem(brief)
        problem.is_warm = origin is not None
        check_resources(problem, keeps_best=False, output=None)
        with stage(f"trial {self.trials + 1}") as report:
            report(Status(f"trial {self.trials + 1}: {settings.terms}"))
            solver = make_solver(
                problem, self.data, random_start(problem) if origin is None else _parameters(origin, problem)
            )
            if second and settings.has_second_stage and isinstance(solver, TermEM):
                solver.begin_link_stages() if second == "begin" else solver.skip_to_last_stage()
            run_epochs(solver, brief, (), progress := Progress(), deadline)
        if progress.stopped == "max-time" and self.has_fitted:
            raise OutOfTime
        parameters, self.has_fitted = solver.finish(), True
        earnings = solver.earnings() if second == "begin" and isinstance(solver, TermEM) else np.empty(0)
        del solver  # its tables make room for the scoring
        model, clock = problem.view(parameters), parameters.terms.background
        result = {
            "score": self.holdout.score(model, self.threads),
            "fit": progress.scores[-1].log_likelihood * problem.events,
            "decays": model.decays.tolist(),
            "clock_values": clock.levels.size + clock.cycle.size + min(clock.mix.size, self.holdout.count)
            if clock
            else 0,
        }
        return result, TrialArrays(parameters.state(""), earnings=earnings)


def _parameters(entry: Entry, problem: Problem) -> Parameters:
    """A copy, with the terms of this problem. Those that the entry lacks are as a fit starts them."""
    found = new_parameters(problem.shape, problem.entities)
    found.fill_from(entry.arrays, "")
    names = entry.settings.term_names
    found.terms = problem.terms.each(
        lambda term: term.restored(entry.arrays, "") if term.name in names else term
    )
    return found
