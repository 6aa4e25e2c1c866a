"""The trials of a search: fits to part of the events, each scored on the rest, within a budget."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...columns.checks import altered
from ...errors import LazyMHPError
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.likelihood import score_model
from ...scoring.paired import Gain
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
from ..start import SEARCH_SEED, random_start
from .holdout import HELD_OUT, Holdout

# A richer model must gain all three of these on the held-out events.
_LEAST_ERRORS = 1.0  # standard errors; more would refuse a real gain that comes mostly from one large cascade
_LEAST_GAIN = 0.002  # nats an event; less is not worth a slower model, however sure the gain is
# If the simpler model is true, the likelihood ratio has a mean of 1, and so reaches e⁵ in under 1% of cases.
_LEAST_NATS = 5.0

# The limits of a short fit trade the search's time against the precision of its scores.
_SHORT_EPOCHS = 40
_LINK_EPOCHS = 8  # of sparse links beside held factors, which is one more than their price takes to come in
_LEAST_TOL = 1e-3
_MOST_TOL = 2e-2  # for a model with a value or more for each event, which overfits if it runs for long
_LEVEL_STEPS = 20  # a factor level is rounded to a twentieth, so that it reads well as a flag

BUDGET = 22  # the work of so many default fits, for the full fits of `tune` and its final fit
_SETUP_EPOCHS = 8  # what a fit costs besides its epochs, roughly
_EVENT_COST = 24  # what an epoch costs besides its factors, counted in factors
_TIMESCALE_COST = 0.08  # what each further timescale adds to an epoch, as a share
_RICHER_EPOCHS = 1.3  # a richer model needs about this many times the default's epochs


class OutOfTime(Exception):
    """The search must end, because the time that is left is needed for the final fit."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One fit to the training part of the events."""

    key: str  # its name in the memo
    settings: Settings
    arrays: TrialArrays  # a short fit's parameters; after `add_links`, also the links' `earnings`
    score: float  # the held-out log-likelihood per event
    scores: list[float]  # and its sum over each of the holdout's groups
    training_score: float  # the log-likelihood per training event
    decays: list[float]  # in the data's unit
    epochs: int
    seconds: float
    is_cut_short: bool  # by --max-time


def work(settings: Settings, epochs: float) -> float:
    """A number proportional to a fit's time. The budget counts this, so that a search repeats exactly."""
    epoch = (settings.dim + _EVENT_COST) * (1 + _TIMESCALE_COST * (settings.timescales - 1))
    return epoch * (epochs + _SETUP_EPOCHS)


class Trials:
    """Fits, scores and compares models on one division of the events.

    Short fits stop early and keep their parameters, so that other trials can start from them. They have half
    of the time until `deadline`, by which the final fit to `whole` must end. Full fits stop as the final fit
    will, and are limited by a budget of work. `report` is called after each of those.
    """

    def __init__(
        self,
        whole: Data,
        holdout: Holdout,
        threads: int,
        deadline: float | None,
        memo: Memo | None = None,
        report: Callable[[Trial], None] = lambda trial: None,
    ) -> None:
        self.whole, self.holdout, self.data = whole, holdout, LocalData(holdout.train)
        self.threads, self.memo, self.report = threads, memo or Memo(), report
        self.final_deadline = math.inf if deadline is None else deadline
        self.deadline = (time.perf_counter() + self.final_deadline) / 2
        self.count = 0
        self.has_result = False  # until then, a trial is used even if the time ran out
        self.full_fits: dict[Settings, Trial] = {}  # in order, from the default on
        self.first_decays: dict[int, list[float]] = {}  # where fits with so many timescales start, if set
        self.event_counts = np.sort(self.data.summary().counts)[::-1]  # by row

    def gain(self, trial: Trial, over: Trial) -> Gain:
        """What one trial gains over another for each held-out event, with the paired standard error."""
        return self.holdout.gain(trial.scores, over.scores)

    def is_clear(self, gain: Gain, beyond: float = 0) -> bool:
        """Whether a gain, less `beyond`, is large and sure enough to pay for a richer model."""
        by_chance = max(_LEAST_NATS / self.holdout.count, _LEAST_ERRORS * (gain.error or 0))
        return gain.mean - beyond > max(_LEAST_GAIN, by_chance)

    def best(self, trials: Sequence[Trial]) -> Trial:
        """The simplest of the trials that none clearly beats. They must come from the simplest up."""
        return next(
            trial for trial in trials if not any(self.is_clear(self.gain(other, trial)) for other in trials)
        )

    def fit(self, settings: Settings, epochs: int = _SHORT_EPOCHS) -> Trial:
        """A short fit from a random start."""
        epochs += _LINK_EPOCHS * (settings.has_second_stage and settings.holds_factors)
        return self._trial(settings, self._short(settings, epochs))

    def add_links(self, origin: Trial, settings: Settings) -> Trial:
        """A short fit of sparse links beside the factors of `origin`, which are held."""
        return self._trial(settings, self._short(settings, _LINK_EPOCHS), origin, adds_links=True)

    def fit_further(self, origin: Trial, settings: Settings, epochs: int) -> Trial:
        """A short fit that goes on from `origin`, with the same terms or fewer."""
        return self._trial(settings, self._short(settings, epochs), origin)

    def fit_default(self, settings: Settings) -> Trial:
        """The first full fit, which may take a third of the time left, and whose work sets the budget."""
        check_resources(self._problem(settings, self.whole), keeps_best=False, output=None)
        now = time.perf_counter()
        self.deadline, self.has_result = now + (self.final_deadline - now) / 3, False
        return self._fit_fully(settings)

    def fit_if_affordable(self, settings: Settings, leader: Settings) -> Trial | None:
        """A full fit, or None if work, time or memory is lacking for it and the final fit of either model."""
        if settings in self.full_fits:
            return self.full_fits[settings]
        done = list(self.full_fits.values())
        default = done[0]
        epochs = min(_RICHER_EPOCHS * default.epochs, settings.epochs)
        used = (1 - HELD_OUT) * sum(work(trial.settings, trial.epochs) for trial in done)
        needed = (1 - HELD_OUT) * work(settings, epochs) + max(work(settings, epochs), work(leader, epochs))
        seconds = needed * sum(trial.seconds for trial in done) / used
        if used + needed > BUDGET * work(default.settings, default.epochs):
            return None
        if default.is_cut_short or time.perf_counter() + seconds > self.final_deadline:
            return None
        self.deadline = self.final_deadline - seconds / 2
        try:
            check_resources(self._problem(settings, self.whole), keeps_best=False, output=None)
        except LazyMHPError:
            return None
        return self._fit_fully(settings)

    def rescored(self, trial: Trial, **changes: Any) -> Trial:
        """The trial's score with a higher `pair_price`, another `factor_level` or a `pair_echo`.

        Nothing is fitted, and the arrays stay those of `trial`, so no other trial may start from the result.
        """
        settings = replace(trial.settings, **changes)

        def score() -> dict[str, Any]:
            model, earnings = self._model(trial), trial.arrays["earnings"]
            links = model.terms.links
            assert links is not None
            if len(earnings) and settings.price > trial.settings.price:
                links = links.only(earnings >= settings.price)
            terms = model.terms.with_term(links.echoed(settings.pair_echo or 0, self.event_counts))
            scale = np.float32(settings.level / trial.settings.level if trial.settings.level else 1)
            influence = model.influence if scale == 1 else model.influence * scale
            return self._scored(altered(model, terms=terms, influence=influence))

        return replace(trial, settings=settings, **self.memo.value(step_key(trial.key, changes), score))

    def factor_levels(self, trial: Trial, prices: Sequence[float]) -> dict[float, float]:
        """For each price, the factor level that makes up for the sparse links which earn less than it.

        That is the trial's level · (1 + children of those links / children of the factors), and at most 1.
        """

        def levels() -> list[float]:
            adjacency = Adjacency(self._model(trial))
            children = adjacency.sparse.totals * self.event_counts[adjacency.sparse.sources]
            of_factors = max(float(self.event_counts @ adjacency.factors_only().at_others), 1e-9)
            growths = [1 + children[trial.arrays["earnings"] < price].sum() / of_factors for price in prices]
            return [min(1.0, round(_LEVEL_STEPS * trial.settings.level * x) / _LEVEL_STEPS) for x in growths]

        return dict(zip(prices, self.memo.value(step_key(trial.key, prices), levels), strict=True))

    def triggered_events(self, trial: Trial) -> list[float]:
        """The number of training events that each timescale is expected to have triggered."""

        def count() -> list[float]:
            model, rows = self._model(trial), self._problem(trial.settings, self.data).row_of
            shares = score_model(model, self.data.events, rows, self.threads, shares=True).shares
            of_factors, repeats, links = np.split(shares, [-2 * model.timescales, -model.timescales])
            return (np.bincount(model.factor_timescale, of_factors) + repeats + links).tolist()

        return self.memo.value(step_key(trial.key, "triggered"), count)

    def values_per_event(self, settings: Settings) -> float:
        """The size of u and v, which is 2 · dim · entities, divided by the number of training events."""
        return 2 * settings.dim * len(self.event_counts) / self.data.summary().events

    def _short(self, settings: Settings, epochs: int) -> Settings:
        tol = _MOST_TOL * self.values_per_event(settings) * settings.holds_factors
        return replace(settings, epochs=epochs, tol=min(max(tol, _LEAST_TOL), _MOST_TOL), early_stop=False)

    def _fit_fully(self, settings: Settings) -> Trial:
        trial = self.full_fits[settings] = replace(self._trial(settings, settings), arrays=TrialArrays())
        self.report(trial)
        return trial

    def _problem(self, settings: Settings, data: Data) -> Problem:
        inputs = None
        if settings.term_names:  # which marks exist, and whether any entity repeats, is told by all events
            of_all = self.whole.term_inputs()
            inputs = data.term_inputs()._replace(marks=of_all.marks, repeat=of_all.repeat)
        return Problem(data.summary(), settings, self.threads, term_inputs=inputs)

    def _scored(self, model: Model) -> dict[str, Any]:
        scores = self.holdout.scores(model, self.threads)
        return {"score": math.fsum(scores) / self.holdout.count, "scores": scores}

    def _model(self, trial: Trial) -> Model:
        problem = self._problem(trial.settings, self.data)
        return problem.view(_parameters(trial, problem))

    def _trial(
        self, settings: Settings, as_run: Settings, origin: Trial | None = None, adds_links: bool = False
    ) -> Trial:
        """The trial of `settings`, from the memo or else fitted with the stopping rule of `as_run`."""
        # The count is part of the key, since an earlier trial of the same kind may have lost its arrays.
        key = step_key(self.count, as_run.record(), origin and origin.key, adds_links, self.holdout.by)
        if key in self.memo.results:
            arrays = self.memo.arrays(key)
        else:
            result, arrays = self._run(replace(as_run, seed=SEARCH_SEED), origin, adds_links)
            self.memo.add_trial(key, result, arrays)
        self.count += 1
        return Trial(key, settings, arrays, **self.memo.results[key])

    def _start(self, problem: Problem, origin: Trial | None) -> Parameters:
        if origin:
            return _parameters(origin, problem)
        start = random_start(problem)
        if decays := self.first_decays.get(problem.settings.timescales):
            start.decays = np.clip(np.array(decays) * problem.unit, *problem.decay_range)
        return start

    def _run(
        self, settings: Settings, origin: Trial | None, adds_links: bool
    ) -> tuple[dict[str, Any], TrialArrays]:
        began, progress = time.perf_counter(), Progress()
        if self.has_result and began > self.deadline:
            raise OutOfTime
        # With a checkpoint, each run finishes at least one trial, so that short runs add up.
        deadline = None if self.memo.is_saved and not self.has_result else self.deadline
        problem = self._problem(settings, self.data)
        problem.is_warm = origin is not None
        check_resources(problem, keeps_best=False, output=None)
        with stage(f"trial {self.count + 1}") as report:
            report(Status(f"trial {self.count + 1}: dim {settings.dim}, terms {settings.terms}"))
            solver = make_solver(problem, self.data, self._start(problem, origin))
            if origin and settings.has_second_stage and isinstance(solver, TermEM):
                solver.begin_link_stages() if adds_links else solver.skip_to_last_stage()
            run_epochs(solver, settings, (), progress, deadline)
        if progress.stopped == "max-time" and self.has_result:
            raise OutOfTime
        parameters, self.has_result = solver.finish(), True
        earnings = solver.earnings() if adds_links and isinstance(solver, TermEM) else np.empty(0)
        del solver  # its tables make room for the scoring
        model = problem.view(parameters)
        result = self._scored(model) | {
            "training_score": progress.scores[-1].log_likelihood,
            "decays": model.decays.tolist(),
            "epochs": progress.epochs,
            "seconds": time.perf_counter() - began,
            "is_cut_short": progress.stopped == "max-time",
        }
        return result, TrialArrays(parameters.state(""), earnings=earnings)


def _parameters(trial: Trial, problem: Problem) -> Parameters:
    """A copy of the trial's parameters, with the problem's terms. Those that the trial lacks start afresh."""
    found = new_parameters(problem.shape, problem.entities)
    found.fill_from(trial.arrays, "")
    names = trial.settings.term_names
    found.terms = problem.terms.each(
        lambda term: term.restored(trial.arrays, "") if term.name in names else term
    )
    return found
