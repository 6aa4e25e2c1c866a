"""The trials of `tune`: fits on part of the events, scored on the rest, within a budget."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import LazyMHPError
from ..fit import check_resources
from ..local_data import LocalData
from ..loop import Progress, run_epochs
from ..problem import Problem
from ..settings import Settings
from ..solvers import make_solver
from ..start import random_start
from .holdout import HELD_OUT, Holdout

BUDGET = 22  # default fits, the final fit included
_SETUP_EPOCHS = 8  # what a fit costs besides its epochs
_SLOWER = 1.3  # a richer model needs about this many times the default's epochs


@dataclass(frozen=True)
class Trial:
    settings: Settings
    epochs: int
    score: float  # held-out log-likelihood per event
    seconds: float
    is_cut_short: bool  # by --max-time


def work(settings: Settings, epochs: float) -> float:
    """Proportional to the time of a fit. The budget counts this, so that a search repeats exactly."""
    return (settings.dim + 24) * (0.92 + 0.08 * settings.timescales) * (epochs + _SETUP_EPOCHS)


class Trials:
    """Begins with the default settings, whose epochs set the budget."""

    def __init__(
        self,
        data: LocalData,
        default: Settings,
        threads: int,
        deadline: float | None,
        report: Callable[[Trial], None],
    ) -> None:
        self.threads, self.report = threads, report
        self.deadline = math.inf if deadline is None else deadline
        self.whole, self.term_inputs = data.summary(), data.term_inputs() if default.term_names else None
        check_resources(
            Problem(self.whole, default, threads, term_inputs=self.term_inputs), keeps_best=False, output=None
        )
        self.holdout = Holdout(data.events, default.seed)
        self.split_by, self.data = self.holdout.by, LocalData(self.holdout.train)
        self.done: list[Trial] = []
        self.spent = 0.0
        now = time.perf_counter()
        self.default = self._run(default, now + (self.deadline - now) / 3)
        self.budget = 0.0 if self.default.is_cut_short else BUDGET * work(default, self.default.epochs)

    def attempt(self, settings: Settings, leader: Settings) -> Trial | None:
        """The trial, if there is memory for it, and time for it and then for the final fit of either."""
        to_converge = min(_SLOWER * self.default.epochs, self.default.settings.epochs)
        needed = (1 - HELD_OUT) * work(settings, min(settings.epochs, to_converge))
        needed += max(work(settings, to_converge), work(leader, to_converge))
        seconds = needed * sum(trial.seconds for trial in self.done) / self.spent
        if self.spent + needed > self.budget or time.perf_counter() + seconds > self.deadline:
            return None
        try:
            check_resources(
                Problem(self.whole, settings, self.threads, term_inputs=self.term_inputs),
                keeps_best=False,
                output=None,
            )
        except LazyMHPError:
            return None
        trial = self._run(settings, self.deadline - seconds / 2)
        return None if trial.is_cut_short else trial

    def _run(self, settings: Settings, deadline: float) -> Trial:
        began, progress = time.perf_counter(), Progress()
        term_inputs = self.term_inputs and self.data.term_inputs()._replace(marks=self.term_inputs.marks)
        problem = Problem(self.data.summary(), settings, self.threads, term_inputs=term_inputs)
        solver = make_solver(problem, self.data, random_start(problem))
        run_epochs(solver, settings, (), progress, deadline)
        parameters = solver.finish()
        del solver  # its tables make room for the model
        score = self.holdout.score(problem.to_model(parameters), self.threads)
        seconds, is_cut_short = time.perf_counter() - began, progress.stopped == "max-time"
        trial = Trial(settings, progress.epochs, float(score), seconds, is_cut_short)
        self.spent += (1 - HELD_OUT) * work(settings, progress.epochs)
        self.done.append(trial)
        self.report(trial)
        return trial
