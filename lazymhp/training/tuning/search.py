"""The search on held-out events that is behind both `--terms auto` and `tune` (see training/README.md)."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import warn
from ...spelling import flag
from ...system.progress import stage
from ...terms.combination import TERM_CLASSES
from ...terms.roles.background import Background
from ...terms.roles.links import SparseLinks
from ...terms.roles.source_multiplier import SourceMultiplier
from ...terms.roles.target_multiplier import Frailty, RiskSet
from ...terms.term import Term
from ..local_data import Data, LocalData
from ..memo import Memo
from ..settings import LINK_TERM, Settings
from .holdout import Holdout, TooFewEvents, sample_of
from .trials import OutOfTime, Trial, Trials

MOST_EVENTS = 1_000_000  # `choose` takes a sample of more, which bounds its time and may hide rare links
_LEAST_HELD_OUT = 20  # events; fewer say next to nothing about terms

_JOINT_LEVEL = 0.2  # the factor level from which factors and sparse links are fitted together
_HELD_LEVEL = 0.65  # and that at which the factors are first held; `Trials.factor_levels` corrects it

# The values that each setting may take, from the simplest model up.
LADDERS: dict[str, tuple[Any, ...]] = {
    "dim": (2, 4, 8, 20, 50, 128, 256),
    "timescales": (1, 3, 5, 8),
    "prior_strength": (30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03),
    "factor_level": (0.0, _JOINT_LEVEL),
    "pair_price": (12.0, 8.0, 4.0, 2.0, 1.0),
    "pair_echo": (0.0, 0.1, 0.2),
}
_TUNED = ("timescales", "prior_strength", "dim")  # in the order of their usual gain for the cost
_RECORDED = ("terms", "timescales", "prior_strength", "factor_level", "pair_price", "pair_echo")
# `--terms auto` starts in the middle of these ladders, so that few steps reach either end.
_FIRST_TIMESCALES = 5
_FIRST_PRIOR_STRENGTH = 3.0
# The order in which terms are dropped. What may only stand in for a later role comes first.
_ROLES = (SparseLinks, SourceMultiplier, Frailty, Background, RiskSet, Term)
_SINGLE_ROLES = (SparseLinks, Frailty, Background, RiskSet)  # a model has at most one term in each

# These save trials or epochs, at the risk of a slightly worse choice. Gains are in nats a held-out event.
_BASELINE_EPOCHS = 5  # a model without influence has few values, which settle quickly
_CLEAR_INFLUENCE = 0.2  # a gain over that baseline which more epochs would not undo
_FURTHER_EPOCHS = 6  # to judge a term
_FURTHER_EPOCHS_IF_CLEAR = 2
_HOPELESS_LOSS = 0.02  # once a price loses this much, higher ones are not scored
_LEAST_SPARSE_SHARE = 0.15  # of all that influence gains, for a joint fit to be tried on few events
# With a split by time, influence must also gain this many nats in training, for each held-out event.
_LEAST_TRAINING_GAIN = 0.02


class Tuning(NamedTuple):
    """The result of `tune`."""

    trials: list[Trial]  # the full fits, of which the first has the default settings or the terms' choice
    winner: Trial
    split_by: str
    choice: dict[str, Any] | None  # the record of how the terms were chosen, if any were open


@stage("choosing terms")
def choose(
    data: Data,
    asked: Settings,
    fixed: Collection[str],
    threads: int,
    deadline: float | None,
    memo: Memo | None = None,
) -> dict[str, Any]:
    """Choose what `asked` leaves open about the terms, and return the `choice` record of docs/formats.md.

    `fixed` has `timescales` and `prior_strength` if the user gave them. `deadline` is that of the final fit,
    on the clock of `time.perf_counter`.
    """
    data.summary().check()
    try:
        holdout = Holdout(sample_of(data, MOST_EVENTS, asked.seed), asked.seed, _LEAST_HELD_OUT)
    except TooFewEvents:
        return _no_choice(data, asked)
    return Search(Trials(data, holdout, threads, deadline, memo), asked, fixed).choose_terms()


@stage("tuning")
def tune(
    data: LocalData,
    asked: Settings,
    threads: int = 1,
    deadline: float | None = None,
    report: Callable[[Trial], None] = lambda trial: None,
) -> Tuning:
    """Run the search of `choose` with `dim` open as well, and call `report` after each full fit.

    It takes no sample, since the best dimension grows with the number of events.
    """
    data.summary().check()
    holdout = Holdout(data.events, asked.seed)
    search, choice = Search(Trials(data, holdout, threads, deadline, report=report), asked), None
    if asked.is_open:
        choice = search.choose_terms() if holdout.count >= _LEAST_HELD_OUT else _no_choice(data, asked)
    winner = search.choose_dim(replace(asked, **choice["settings"]) if choice else asked)
    if choice:
        choice["settings"] |= {name: getattr(winner.settings, name) for name in _TUNED}
        choice.pop("decays", None)  # they were those of another shape
    return Tuning(list(search.trials.full_fits.values()), winner, holdout.by, choice)


def _no_choice(data: Data, asked: Settings) -> dict[str, Any]:
    if asked.terms != "auto":
        return {"settings": {}}
    source = data.summary().source
    warn(f"{source}: too few events to hold some out, so {flag('terms', 'auto')} chooses no term.")
    return {"settings": {"terms": "none"}}


class Search:
    """Improves the `leader`, which is the best trial so far, one step at a time.

    `gains` has what each term, and `influence` between entities, adds or would add to the held-out score.
    """

    leader: Trial
    unlinked: Trial  # the leader before sparse links were tried
    held_links: Trial  # the fit of sparse links beside held factors, at the lowest price

    def __init__(self, trials: Trials, asked: Settings, fixed: Collection[str] = ()) -> None:
        self.trials, self.asked, self.is_auto = trials, asked, asked.terms == "auto"
        self.open = {name for name in ("factor_level", "pair_price") if getattr(asked, name) is None}
        if self.is_auto:
            self.open |= {"timescales", "prior_strength"} - set(fixed)
        self.gains: dict[str, float] = {}
        self.baseline = math.inf  # the score without any influence between entities, if that was tried
        self.has_clear_influence = False

    def choose_terms(self) -> dict[str, Any]:
        """Run the steps that concern the terms, and return the `choice` record."""
        record: dict[str, Any] = {}
        try:
            self._fit_suitable_terms()
            self._fit_baseline()
            self._climb_timescales_and_prior()
            self._try_sparse_links()
            self._drop_needless_terms()
            self._drop_needless_influence()
            self._choose_echo()
        except OutOfTime:
            warn(
                f"{flag('max_time')} left no time to finish choosing the terms, so the best so far are taken."
            )
            record["unfinished"] = True
        leader, holdout = self.leader, self.trials.holdout
        # The first trials have no sparse links, but terms that were asked for by name must all stay.
        chosen = leader.settings if self.is_auto or leader.settings.terms == self.asked.terms else self.asked
        return record | {
            "settings": {name: getattr(chosen, name) for name in _RECORDED},
            "decays": leader.decays,
            "split_by": holdout.by,
            "events": self.trials.data.summary().events + holdout.count,
            "held_out_events": holdout.count,
            "log_likelihood_per_event": leader.score,
            "trials": self.trials.count,
            "gains": self.gains,
        }

    def choose_dim(self, first: Settings) -> Trial:
        """Climb in the timescales, the prior strength and `dim`, from the settings `first`.

        These are full fits, because a short one would understate a large model.
        """

        def fit(settings: Settings) -> Trial | None:
            return self.trials.fit_if_affordable(settings, self.leader.settings)

        self.open |= set(_TUNED)
        self.leader = self.trials.fit_default(first)
        with suppress(OutOfTime):
            for name in _TUNED:
                self._climb(name, fit)
            if self.leader.settings.dim < first.dim:  # such fits are cheap, and may need less prior
                self._climb("prior_strength", fit)
        return self.leader

    def _fit_suitable_terms(self) -> None:
        """Fit the terms asked for, or all that suit the data, but no sparse links yet.

        Of several terms that compete for a single role, each is tried in turn.
        """
        first, rivals = self.asked, []
        if self.is_auto:
            inputs = self.trials.whole.term_inputs()
            names = [name for name, term in TERM_CLASSES.items() if name != LINK_TERM and term.suits(inputs)]
            rivals = [name for place, name in enumerate(names) if _competitors(name, names[:place])]
            start: dict[str, Any] = {
                "timescales": max(k for k in LADDERS["timescales"] if k <= min(first.dim, _FIRST_TIMESCALES)),
                "prior_strength": _FIRST_PRIOR_STRENGTH,
            }
            first = replace(first, **{name: value for name, value in start.items() if name in self.open})
            first = _with_terms(first, set(names) - set(rivals))
        level = 0.0 if self.asked.level == 0 else None
        self.leader = self.trials.fit(replace(_without(first, LINK_TERM), factor_level=level))
        for name in rivals:
            present = self.leader.settings.term_names
            swapped = _with_terms(self.leader.settings, {name, *present} - _competitors(name, present))
            self.leader = self.trials.best([self.leader, self.trials.fit(swapped)])

    def _fit_baseline(self) -> None:
        """Fit a model in which no entity influences another. If it is far worse, later steps are shorter."""
        if self.is_auto and "factor_level" in self.open:
            settings = replace(self.leader.settings, factor_level=0.0)
            self.baseline = self.trials.fit(settings, _BASELINE_EPOCHS).score
            self.has_clear_influence = self.leader.score - self.baseline > _CLEAR_INFLUENCE

    def _climb_timescales_and_prior(self) -> None:
        self._climb("timescales", self.trials.fit)
        before = self.leader.settings
        self._climb("prior_strength", self.trials.fit)
        # Idle timescales take factors out of use, so they may have stood in for a stronger prior.
        if self.leader.settings.prior_strength > before.prior_strength:
            self._climb("timescales", self.trials.fit, most=before.timescales)

    def _climb(self, name: str, fit: Callable[[Settings], Trial | None], most: float = math.inf) -> None:
        """Move along the ladder of one open setting, until both neighbours of the best rung have been tried.

        `fit` returns None for a trial that cannot be afforded. No value above `most` is tried.
        """
        if name not in self.open:
            return
        start = self.leader.settings
        least = start.timescales if name == "dim" else 0  # each timescale needs a factor
        most = min(most, start.dim) if name == "timescales" else most
        ladder = [value for value in LADDERS[name] if least <= value <= most]
        rung = ladder.index(getattr(start, name))
        tried: dict[int, Trial | None] = {rung: self.leader}
        steps = (
            (1, -1) if name == "dim" else (-1, 1)
        )  # the default dim is more often too small than too large
        while untried := [rung + i for i in steps if 0 <= rung + i < len(ladder) and rung + i not in tried]:
            tried[untried[0]] = fit(replace(start, **{name: ladder[untried[0]]}))
            self.leader = self.trials.best([trial for i in sorted(tried) if (trial := tried[i])])
            rung = ladder.index(getattr(self.leader.settings, name))

    def _try_sparse_links(self) -> None:
        """Add sparse links, beside held factors or fitted jointly with them.

        A joint fit is slow, and overfits if the factors have a value or more for each event. On such data it
        is tried only if the sparse links hold much of the influence.
        """
        trials, unlinked = self.trials, self.leader
        self.unlinked = unlinked
        if not self.asked.holds_factors:
            linked = trials.fit(self._with_links(self.asked.level, self.asked.price))
        else:
            linked = self._fit_held_links()
            share = _LEAST_SPARSE_SHARE if trials.values_per_event(unlinked.settings) >= 1 else 0
            least_gain = share * max(linked.score - self.baseline, 0)
            if "factor_level" in self.open and linked.score - unlinked.score > least_gain:
                linked = trials.best([linked, trials.fit(self._with_links(_JOINT_LEVEL, self.asked.price))])
        self.leader = trials.best([unlinked, linked]) if self.is_auto else linked
        if self.leader is linked and not linked.settings.holds_factors:
            self._climb_timescales_and_prior()
            self._climb("pair_price", trials.fit)
            self._climb("factor_level", trials.fit)
            linked = self.leader
        if self.is_auto:
            self.gains[LINK_TERM] = linked.score - unlinked.score
        if self.has_clear_influence:
            self.gains["influence"] = self.leader.score - self.baseline

    def _with_links(self, level: float, price: float) -> Settings:
        settings = _with_terms(self.unlinked.settings, [*self.unlinked.settings.term_names, LINK_TERM])
        return replace(settings, factor_level=level, pair_price=price, pair_echo=self.asked.pair_echo)

    def _fit_held_links(self) -> Trial:
        """Choose the price from one fit at the lowest, which tells what links a higher price would leave."""
        trials, prices, is_level_open = self.trials, LADDERS["pair_price"], "factor_level" in self.open
        level = _HELD_LEVEL if is_level_open else self.asked.level
        price = prices[-1] if "pair_price" in self.open else self.asked.price
        held = self.held_links = trials.add_links(self.unlinked, self._with_links(level, price))
        if "pair_price" not in self.open:
            return held
        tried, levels = [held], trials.factor_levels(held, prices)
        for price in reversed(prices[:-1]):
            level = levels[price] if is_level_open else level
            tried.insert(0, trials.rescored(held, pair_price=price, factor_level=level))
            if tried[0].score < max(trial.score for trial in tried) - _HOPELESS_LOSS:
                break
        return trials.best(tried)

    def _drop_needless_terms(self) -> None:
        """Fit a little further with each term and without it, from one start, which cancels most noise."""
        if not self.is_auto:
            return
        trials, chosen = self.trials, self.leader
        # Sparse links beside held factors have been judged already, and the rest is quicker without them.
        has_held_links = chosen.settings.has_links and chosen.settings.holds_factors
        start = self.leader = self.unlinked if has_held_links else chosen
        epochs = _FURTHER_EPOCHS_IF_CLEAR if self.has_clear_influence else _FURTHER_EPOCHS
        kept = trials.fit_further(start, start.settings, epochs)
        for name in sorted(start.settings.term_names, key=lambda name: _ROLES.index(_role(name))):
            without = trials.fit_further(start, _without(kept.settings, name), epochs)
            self.gains[name] = min(kept.score - without.score, self.gains.get(name, math.inf))
            # A split by time cannot credit a background with a trend, for which a slow influence would then
            # stand in. So Akaike's criterion on the training part can also keep it.
            explains_the_past = (
                _role(name) is Background
                and trials.holdout.by == "time"
                and kept.training_log_likelihood - without.training_log_likelihood > kept.background_values
            )
            self.leader = kept = kept if explains_the_past else trials.best([without, kept])
        if has_held_links:
            names = [*kept.settings.term_names, LINK_TERM]
            self.leader = replace(chosen, settings=_with_terms(chosen.settings, names))

    def _drop_needless_influence(self) -> None:
        """Try once more without factors and sparse links, now that no needless term blurs the difference."""
        trials, leader = self.trials, self.leader
        settings = replace(_without(leader.settings, LINK_TERM), factor_level=0.0)
        is_in_doubt = self.is_auto and "factor_level" in self.open and not self.has_clear_influence
        if not is_in_doubt or settings == leader.settings:
            return
        fits = trials.fit(settings), trials.fit_further(leader, settings, _FURTHER_EPOCHS)
        without = max(fits, key=lambda trial: trial.score)
        self.gains["influence"] = leader.score - without.score
        # Influence that does nothing for the past may still follow a trend into a later held-out part.
        training_gain = leader.training_log_likelihood - without.training_log_likelihood
        is_idle = trials.holdout.by == "time" and training_gain < _LEAST_TRAINING_GAIN * trials.holdout.count
        self.leader = without if is_idle else trials.best([without, leader])

    def _choose_echo(self) -> None:
        """Score each share of a sparse link that may be credited to its reverse."""
        settings = self.leader.settings
        if settings.has_links and self.asked.pair_echo is None:
            fitted = self.held_links if settings.holds_factors else self.leader
            changes = {"pair_price": settings.price, "factor_level": settings.level}
            tried = [self.trials.rescored(fitted, **changes, pair_echo=echo) for echo in LADDERS["pair_echo"]]
            echo = self.trials.best(tried).settings.pair_echo
            self.leader = replace(self.leader, settings=replace(settings, pair_echo=echo))


def _role(name: str) -> type[Term]:
    return next(role for role in _ROLES if issubclass(TERM_CLASSES[name], role))


def _competitors(name: str, others: Iterable[str]) -> set[str]:
    """Those of the other terms that cannot be in one model with this one."""
    return {other for other in others if _role(other) is _role(name) and _role(name) in _SINGLE_ROLES}


def _with_terms(settings: Settings, names: Iterable[str]) -> Settings:
    return replace(settings, terms=",".join(names) or "none")


def _without(settings: Settings, name: str) -> Settings:
    """The settings without one term, and without the options that only it uses."""
    settings = _with_terms(settings, set(settings.term_names) - {name})
    if name != LINK_TERM:
        return settings
    is_joint = settings.level > 0 and not settings.holds_factors
    level = None if is_joint else settings.factor_level
    return replace(settings, pair_price=None, pair_echo=None, factor_level=level)
