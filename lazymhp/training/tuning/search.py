"""The search on held-out events that is behind both `--terms auto` and `tune` (see training/README.md)."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import warn
from ...scoring.paired import Gain
from ...spelling import flag
from ...system.progress import stage
from ...terms.combination import TERM_CLASSES
from ...terms.roles.background import Background
from ...terms.roles.links import SparseLinks
from ...terms.roles.source_multiplier import SourceMultiplier
from ...terms.roles.target_multiplier import Frailty, RiskSet
from ...terms.term import Term
from ..local_data import Data, LocalData
from ..memo import Memo, TrialArrays
from ..settings import LINK_TERM, Settings
from ..start import SEARCH_SEED
from .holdout import Holdout, TooFewEvents, sample_of
from .timescales import distinct_decays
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
_SINGLE_ROLES = (
    SparseLinks,
    Frailty,
    RiskSet,
)  # a model has at most one term in each, and on each background axis

# Triggering can mend the small errors of a background, so it must gain these nats for each event that it
# claims. On simulated trends it gains under 0.02 so, and planted links in one busy sequence 0.15.
_PRICE_OF_TRIGGERING = 0.05
# Life cycles that differ between sequences leave more to mend: there it gains about 0.1, and planted links
# 0.5.
_PRICE_OF_MENDING = 0.2
_WORTH_A_SPARE_TIMESCALE = 0.01  # nats a held-out event; on `spid`, two spare ones gain up to half of this

# These save trials or epochs, at the risk of a slightly worse choice. Gains are in nats a held-out event.
_BASELINE_EPOCHS = 5  # a model without influence has few values, which settle quickly
_CLEAR_INFLUENCE = 0.2  # a gain over that baseline which more epochs would not undo
_FURTHER_EPOCHS = 6  # to judge a term
_FURTHER_EPOCHS_IF_CLEAR = 2
_HOPELESS_LOSS = 0.02  # once a price loses this much, higher ones are not scored
_LEAST_SPARSE_SHARE = 0.15  # of all that influence gains, for a joint fit to be tried on few events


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
        holdout = Holdout(sample_of(data, MOST_EVENTS, SEARCH_SEED), SEARCH_SEED, _LEAST_HELD_OUT)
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
    holdout = Holdout(data.events, SEARCH_SEED, least=2)  # a single event would give no error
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
        # With one entity there is no other to influence, and the factors and sparse links need no trial.
        is_one_entity = len(trials.whole.summary().counts) == 1
        self.is_alone = is_one_entity and self.is_auto and "factor_level" in self.open
        self.gains: dict[str, Gain] = {}
        self.baseline: Trial | None = None  # without any influence between entities, if that was tried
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
            "gains": {name: gain.mean for name, gain in self.gains.items()},
            "gain_errors": {name: gain.error for name, gain in self.gains.items()},
        }

    def choose_dim(self, first: Settings) -> Trial:
        """Climb in the timescales, the prior strength and `dim`, from the settings `first`.

        These are full fits, because a short one would understate a large model.
        """

        def fit(settings: Settings) -> Trial | None:
            return self.trials.fit_if_affordable(settings, self.leader.settings)

        self.open |= set(_TUNED)
        self.trials.first_decays.clear()  # a full fit starts as the final fit will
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
            if self.trials.whole.summary().n_sequences == 1:  # it has no other sequence to differ from
                names = [name for name in names if _role(name) is not Frailty]
            rivals = [name for place, name in enumerate(names) if _competitors(name, names[:place])]
            start: dict[str, Any] = {
                "timescales": max(k for k in LADDERS["timescales"] if k <= min(first.dim, _FIRST_TIMESCALES)),
                "prior_strength": _FIRST_PRIOR_STRENGTH,
            }
            first = replace(first, **{name: value for name, value in start.items() if name in self.open})
            first = _with_terms(first, set(names) - set(rivals))
        level = 0.0 if self.asked.level == 0 or self.is_alone else None
        self.leader = self.trials.fit(replace(_without(first, LINK_TERM), factor_level=level))
        for name in rivals:
            present = self.leader.settings.term_names
            swapped = _with_terms(self.leader.settings, {name, *present} - _competitors(name, present))
            self.leader = self.trials.best([self.leader, self.trials.fit(swapped)])

    def _fit_baseline(self) -> None:
        """Fit a model in which no entity influences another. If it is far worse, later steps are shorter."""
        if self.is_auto and "factor_level" in self.open and not self.is_alone:
            settings = replace(self.leader.settings, factor_level=0.0)
            self.baseline = replace(self.trials.fit(settings, _BASELINE_EPOCHS), arrays=TrialArrays())
            self._judge_influence()

    def _judge_influence(self) -> None:
        assert self.baseline is not None
        gain = self.trials.gain(self.leader, self.baseline)
        self.has_clear_influence = self.trials.is_clear(gain, beyond=_CLEAR_INFLUENCE)
        if self.has_clear_influence:
            self.gains["influence"] = gain

    def _climb_timescales_and_prior(self) -> None:
        self._choose_timescales()
        before = self.leader.settings
        self._climb("prior_strength", self.trials.fit)
        # Idle timescales take factors out of use, so they may have stood in for a stronger prior.
        if self.leader.settings.prior_strength > before.prior_strength:
            self._choose_timescales(most=before.timescales)

    def _choose_timescales(self, most: float = math.inf) -> None:
        """Climb in the number of timescales, then drop the idle ones and merge those that are nearly equal.

        Copies of one timescale can gain a little, since each has multipliers and priors of its own. But they
        say nothing about delays, and each weakens the test of every link. So they must gain much to stay.
        """
        trials = self.trials
        self._climb("timescales", trials.fit, most)
        while "timescales" in self.open and (leader := self.leader).settings.timescales > 1:
            decays = distinct_decays(leader.decays, trials.triggered_events(leader))
            if len(decays) == leader.settings.timescales:
                break
            trials.first_decays[len(decays)] = decays
            merged = trials.fit(replace(leader.settings, timescales=len(decays)))
            if trials.is_clear(trials.gain(leader, merged), beyond=_WORTH_A_SPARE_TIMESCALE):
                break
            self.leader = merged

    def _climb(self, name: str, fit: Callable[[Settings], Trial | None], most: float = math.inf) -> None:
        """Move along the ladder of one open setting, until both neighbours of the best rung have been tried.

        `fit` returns None for a trial that cannot be afforded. No value above `most` is tried.
        """
        if name not in self.open:
            return
        start = self.leader.settings
        least = start.timescales if name == "dim" else 0  # each timescale needs a factor
        most = min(most, start.dim) if name == "timescales" else most
        ladder = [value for value in _ladder(name, start) if least <= value <= most]
        rung = ladder.index(getattr(start, name))
        tried: dict[int, Trial | None] = {rung: self.leader}
        steps = (
            (1, -1) if name == "dim" else (-1, 1)
        )  # the default dim is more often too small than too large
        centres = [rung]
        while untried := [
            j for at in centres for i in steps if 0 <= (j := at + i) < len(ladder) and j not in tried
        ]:
            tried[untried[0]] = fit(replace(start, **{name: ladder[untried[0]]}))
            fitted = [trial for i in sorted(tried) if (trial := tried[i])]
            self.leader, top = self.trials.best(fitted), max(fitted, key=lambda trial: trial.score)
            # A gain that fell short only of its error may become clear on the next rung.
            is_promising = self.trials.is_clear(Gain(top.score - self.leader.score, error=None))
            followed = [self.leader, top] if is_promising else [self.leader]
            centres = [ladder.index(getattr(trial.settings, name)) for trial in followed]

    def _try_sparse_links(self) -> None:
        """Add sparse links, beside held factors or fitted jointly with them.

        A joint fit is slow, and overfits if the factors have a value or more for each event. On such data it
        is tried only if the sparse links hold much of the influence.
        """
        if self.is_alone:
            return
        trials, unlinked = self.trials, self.leader
        self.unlinked = unlinked
        if not self.asked.holds_factors:
            linked = trials.fit(self._with_links(self.asked.level, self.asked.price))
        else:
            linked = self._drop_terms_that_hide_links(self._fit_held_links())
            unlinked = self.unlinked
            share = _LEAST_SPARSE_SHARE if trials.values_per_event(unlinked.settings) >= 1 else 0
            least_gain = share * max(linked.score - self.baseline.score, 0) if self.baseline else 0
            gain = trials.gain(linked, unlinked)
            if "factor_level" in self.open and gain.mean + (gain.error or 0) > least_gain:
                linked = trials.best([linked, trials.fit(self._with_links(_JOINT_LEVEL, self.asked.price))])
        self.leader = trials.best([unlinked, linked]) if self.is_auto else linked
        if self.leader is linked and not linked.settings.holds_factors:
            self._climb_timescales_and_prior()
            self._climb("pair_price", trials.fit)
            linked = self.leader
        if self.is_auto:
            self.gains[LINK_TERM] = trials.gain(linked, unlinked)
            self.leader = trials.best([unlinked, linked])  # the climbs may have traded some gain away
        self._drop_needless_factors()
        if self.has_clear_influence:
            self._judge_influence()

    def _drop_terms_that_hide_links(self, linked: Trial) -> Trial:
        """Fit the factors and the held links afresh without each term that learns from whole sequences.

        Such a term can take the events of real links before those are sought, and a few further epochs would
        not give them back. Returns the best trial with links, and leaves `unlinked` and `held_links` to
        match.
        """
        trials, names = self.trials, self.unlinked.settings.term_names
        if not self.has_clear_influence:
            return linked
        for name in [name for name in reversed(names) if TERM_CLASSES[name].compares_sequences]:
            before = self.unlinked, self.held_links
            self.unlinked = trials.fit(_without(self.unlinked.settings, name))
            if (without := self._fit_held_links()).score > linked.score:
                linked, self.gains[name] = without, trials.gain(linked, without)
            else:
                self.unlinked, self.held_links = before
        if self.unlinked.settings.term_names != names:  # the settings were chosen to go with those terms
            self.leader, before = self.unlinked, (self.unlinked, self.held_links)
            self._climb_timescales_and_prior()
            if self.leader is not self.unlinked:
                self.unlinked = self.leader
                if (again := self._fit_held_links()).score > linked.score:
                    return again
                self.unlinked, self.held_links = before
        return linked

    def _drop_needless_factors(self) -> None:
        """Try sparse links alone. Factors must pay for each further event that they call triggered.

        That is tried after a joint fit, and wherever the entities are few enough for it. Alone, the links must
        hold the weak influence too, so where all of it is weak they take the lowest price.
        """
        trials, leader, settings = self.trials, self.leader, self.leader.settings
        is_joint = settings.has_links and not settings.holds_factors
        has_few_entities = self.is_auto and trials.values_per_event(settings) < 1
        if "factor_level" not in self.open or not (is_joint or has_few_entities):
            return
        alone = replace(settings, factor_level=0.0) if is_joint else self._with_links(0.0, self.asked.price)
        if "pair_price" in self.open and not self.has_clear_influence:
            alone = replace(alone, pair_price=LADDERS["pair_price"][-1])
        without = trials.fit(alone)
        price = _price_of_triggering(settings) * self._further_triggered(leader, without)
        if not trials.is_clear(trials.gain(leader, without), beyond=price):
            self.leader = without
            self.gains.pop(LINK_TERM, None)  # that was their gain beside the factors

    def _further_triggered(self, trial: Trial, over: Trial) -> float:
        """The share of the training events that one trial calls triggered beyond another, or 0."""
        more = sum(self.trials.triggered_events(trial)) - sum(self.trials.triggered_events(over))
        return max(more, 0) / self.trials.data.summary().events

    def _earns_its_place(self, name: str, trial: Trial, without: Trial) -> bool:
        """Whether a term gains clearly. For a background any gain will do, if triggering would take its
        place.
        """
        gain = self.trials.gain(trial, without)
        if self.trials.is_clear(gain) or _role(name) is not Background or gain.mean <= 0:
            return self.trials.is_clear(gain)
        return self.trials.is_clear(
            gain, beyond=-_PRICE_OF_TRIGGERING * self._further_triggered(without, trial)
        )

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
        for name in sorted(start.settings.term_names, key=_place_in_dropping):
            without = trials.fit_further(start, _without(kept.settings, name), epochs)
            gain = trials.gain(kept, without)
            self.gains[name] = min(gain, self.gains.get(name, gain), key=lambda one: one.mean)
            self.leader = kept = kept if self._earns_its_place(name, kept, without) else without
        if has_held_links:
            names = [*kept.settings.term_names, LINK_TERM]
            self.leader = replace(chosen, settings=_with_terms(chosen.settings, names))
        elif self.has_clear_influence and kept.settings.terms != start.settings.terms:
            self._climb("prior_strength", trials.fit)  # the terms that went may have needed a stronger one

    def _drop_needless_influence(self) -> None:
        """Try once more without factors and sparse links, now that no needless term blurs the difference."""
        trials, leader = self.trials, self.leader
        settings = replace(_without(leader.settings, LINK_TERM), factor_level=0.0)
        is_in_doubt = self.is_auto and "factor_level" in self.open and not self.has_clear_influence
        if not is_in_doubt:
            return
        if settings == leader.settings:  # sparse links were the last influence, and have been dropped
            self.gains |= {"influence": self.gains[LINK_TERM]} if LINK_TERM in self.gains else {}
            return
        fits = trials.fit(settings), trials.fit_further(leader, settings, _FURTHER_EPOCHS)
        without, background_gains = self._restore_backgrounds(max(fits, key=lambda trial: trial.score))
        gain, in_training = trials.gain(leader, without), leader.training_score - without.training_score
        # Influence that does not fit the training events better gains only by diluting a background's noise.
        self.gains["influence"] = gain._replace(mean=min(gain.mean, in_training))
        price = _price_of_triggering(without.settings) * self._further_triggered(leader, without)
        if not all(trials.is_clear(one, beyond=price) for one in (gain, Gain(in_training, None))):
            self.leader = without
            self.gains |= background_gains
            self._choose_timescales(most=without.settings.timescales)

    def _restore_backgrounds(self, trial: Trial) -> tuple[Trial, dict[str, Gain]]:
        """Try again each background that was dropped, since influence may have stood in for it.

        `trial` has no influence. Returns it with the backgrounds that now gain clearly, and their gains.
        """
        gains = {}
        for name in [name for name in TERM_CLASSES if name in self.gains]:
            present = trial.settings.term_names
            if _role(name) is Background and name not in present and not _competitors(name, present):
                restored = self.trials.fit(_with_terms(trial.settings, [*present, name]))
                if self._earns_its_place(name, restored, trial):
                    trial, gains[name] = restored, self.trials.gain(restored, trial)
        return trial, gains

    def _choose_echo(self) -> None:
        """Score each share of a sparse link that may be credited to its reverse."""
        settings = self.leader.settings
        if settings.has_links and self.asked.pair_echo is None:
            fitted = self.held_links if settings.holds_factors else self.leader
            changes = {"pair_price": settings.price, "factor_level": settings.level}
            tried = [self.trials.rescored(fitted, **changes, pair_echo=echo) for echo in LADDERS["pair_echo"]]
            echo = self.trials.best(tried).settings.pair_echo
            self.leader = replace(self.leader, settings=replace(settings, pair_echo=echo))


def _ladder(name: str, settings: Settings) -> Sequence[Any]:
    """The values of one setting. Merging can leave a number of timescales between two of the usual rungs."""
    return sorted({*LADDERS[name], settings.timescales}) if name == "timescales" else LADDERS[name]


def _role(name: str) -> type[Term]:
    return next(role for role in _ROLES if issubclass(TERM_CLASSES[name], role))


def _price_of_triggering(settings: Settings) -> float:
    has_life_cycles = any(TERM_CLASSES[name].compares_sequences for name in settings.term_names)
    return _PRICE_OF_MENDING if has_life_cycles else _PRICE_OF_TRIGGERING


def _place_in_dropping(name: str) -> tuple[int, bool]:
    """Where all sequences begin together their age stands in for the calendar, so it goes first."""
    return _ROLES.index(_role(name)), not TERM_CLASSES[name].compares_sequences


def _competitors(name: str, others: Iterable[str]) -> set[str]:
    """Those of the other terms that cannot be in one model with this one."""
    axis, is_single = getattr(TERM_CLASSES[name], "axis", None), _role(name) in _SINGLE_ROLES
    alike = (other for other in others if _role(other) is _role(name))
    return {
        other for other in alike if is_single or (axis and axis == getattr(TERM_CLASSES[other], "axis", None))
    }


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
