"""The trials of `tune`: fits on part of the events, scored on the rest, within a budget."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data.split import held_out, split_events
from ...errors import LazyMHPError
from ...events import Events
from ...scoring.alignment import align
from ...scoring.likelihood import log_likelihood
from ..census import take_census
from ..fit import check_resources
from ..local_data import LocalData
from ..loop import Progress, run_epochs
from ..problem import Problem
from ..settings import Settings
from ..solvers import make_solver
from ..start import random_start

HELD_OUT = 0.2
BUDGET = 22  # default fits, the final fit included
# With the seed of `split`, the training side of a split would have no sequence left to hold out.
_OWN_HASH = 0x5851F42D4C957F2D
_LEAST_SEQUENCES = 25  # with fewer, a few would decide the score
_SETUP_EPOCHS = 8  # what a fit costs besides its epochs
_SLOWER = 1.3  # a richer model needs about this many times the default's epochs


@dataclass(frozen=True)
class Trial:
    settings: Settings
    epochs: int
    score: float  # held-out log-likelihood per event
    seconds: float
    is_cut_short: bool  # by --max-time


def hold_out(events: Events, seed: int) -> tuple[str, Events, Events]:
    """How the events were split, and the two sides: by sequence, unless a few sequences hold most events."""
    seed ^= _OWN_HASH
    is_held = events.for_each_event(held_out(events.sequence_names, HELD_OUT, seed))[events.scored()]
    is_even = HELD_OUT / 2 < is_held.mean() < HELD_OUT * 2
    by = "sequence" if is_even and np.count_nonzero(events.lengths()) >= _LEAST_SEQUENCES else "time"
    try:
        train, test = split_events(events, by=by, test_fraction=HELD_OUT, seed=seed)
    except LazyMHPError:
        raise _too_small(events) from None
    if train.observed_time == 0:
        raise _too_small(events)
    return by, train, test


def _too_small(events: Events) -> LazyMHPError:
    return LazyMHPError(
        f"{events.source}: there are too few events to hold some out and score them. "
        "Use `lazymhp train`, whose defaults need no search."
    )


def work(settings: Settings, epochs: float) -> float:
    """Proportional to the time of a fit. The budget counts this, so that a search repeats exactly."""
    return (settings.dim + 24) * (0.92 + 0.08 * settings.timescales) * (epochs + _SETUP_EPOCHS)


class Trials:
    """Begins with the default settings, whose epochs set the budget."""

    def __init__(
        self,
        events: Events,
        default: Settings,
        threads: int,
        deadline: float | None,
        report: Callable[[Trial], None],
    ) -> None:
        self.threads, self.report = threads, report
        self.deadline = math.inf if deadline is None else deadline
        self.whole = take_census(events)
        check_resources(Problem(self.whole, default, threads), keeps_best=False, output=None)
        self.split_by, train, self.test = hold_out(events, default.seed)
        self.data, self.census = LocalData(train), take_census(train)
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
            check_resources(Problem(self.whole, settings, self.threads), keeps_best=False, output=None)
        except LazyMHPError:
            return None
        trial = self._run(settings, self.deadline - seconds / 2)
        return None if trial.is_cut_short else trial

    def _run(self, settings: Settings, deadline: float) -> Trial:
        began, progress = time.perf_counter(), Progress()
        problem = Problem(self.census, settings, self.threads)
        solver = make_solver(problem, self.data, random_start(problem))
        run_epochs(solver, settings, (), progress, deadline)
        parameters = solver.parameters
        del solver  # its tables make room for the model
        model = problem.to_model(parameters)
        test, rows, _ = align(model, self.test, warnings=False)
        if not (scored := np.count_nonzero(test.scored())):
            raise _too_small(self.test)
        score = log_likelihood(model, test, rows, self.threads) / scored
        seconds, is_cut_short = time.perf_counter() - began, progress.stopped == "max-time"
        trial = Trial(settings, progress.epochs, float(score), seconds, is_cut_short)
        self.spent += (1 - HELD_OUT) * work(settings, progress.epochs)
        self.done.append(trial)
        self.report(trial)
        return trial
