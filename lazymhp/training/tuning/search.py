"""The search on held-out events that is behind both `--terms auto` and `tune` (see training/README.md)."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import warn
from ...scoring.paired import Gain
from ...spelling import flag
from ...system.progress import stage
from ...terms.combination import TERM_CLASSES
from ...terms.roles.background import Background
from ...terms.roles.target_multiplier import Frailty
from ..local_data import Data, LocalData
from ..memo import Memo, TrialArrays
from ..settings import LINK_TERM, Settings
from ..start import SEARCH_SEED
from .holdout import Holdout, TooFewEvents, sample_of
from .ladders import LADDERS
from .link_search import PRICE_OF_TRIGGERING, LinkSearch, price_of_triggering
from .term_sets import competitors, place_in_dropping, role_of, with_terms, without_term
from .trials import OutOfTime, Trial, Trials

MOST_EVENTS = 1_000_000  # `choose` takes a sample of more, which bounds its time and may hide rare links
_LEAST_HELD_OUT = 20  # events; fewer say next to nothing about terms

_TUNED = ("timescales", "prior_strength", "dim")  # in the order of their usual gain for the cost
_RECORDED = ("terms", "timescales", "prior_strength", "factor_level", "pair_price", "pair_echo")
# `--terms auto` starts in the middle of these ladders, so that few steps reach either end.
_FIRST_TIMESCALES = 5
_FIRST_PRIOR_STRENGTH = 3.0

# These save epochs, at the risk of a slightly worse choice.
_BASELINE_EPOCHS = 5  # a model without influence has few values, which settle quickly
_FURTHER_EPOCHS = 6  # to judge a term
_FURTHER_EPOCHS_IF_CLEAR = 2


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


class Search(LinkSearch):
    """The whole search: the steps on the terms, around those on the settings and on the sparse links."""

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
                names = [name for name in names if role_of(name) is not Frailty]
            rivals = [name for place, name in enumerate(names) if competitors(name, names[:place])]
            start: dict[str, Any] = {
                "timescales": max(k for k in LADDERS["timescales"] if k <= min(first.dim, _FIRST_TIMESCALES)),
                "prior_strength": _FIRST_PRIOR_STRENGTH,
            }
            first = replace(first, **{name: value for name, value in start.items() if name in self.open})
            first = with_terms(first, set(names) - set(rivals))
        level = 0.0 if self.asked.level == 0 or self.is_alone else None
        self.leader = self.trials.fit(replace(without_term(first, LINK_TERM), factor_level=level))
        for name in rivals:
            present = self.leader.settings.term_names
            swapped = with_terms(self.leader.settings, {name, *present} - competitors(name, present))
            self.leader = self.trials.best([self.leader, self.trials.fit(swapped)])

    def _fit_baseline(self) -> None:
        """Fit a model in which no entity influences another. If it is far worse, later steps are shorter."""
        if self.is_auto and "factor_level" in self.open and not self.is_alone:
            settings = replace(self.leader.settings, factor_level=0.0)
            self.baseline = replace(self.trials.fit(settings, _BASELINE_EPOCHS), arrays=TrialArrays())
            self._judge_influence()

    def _earns_its_place(self, name: str, trial: Trial, without: Trial) -> bool:
        """Whether a term gains clearly. Any gain will do for a background that triggering would replace."""
        gain = self.trials.gain(trial, without)
        if self.trials.is_clear(gain) or role_of(name) is not Background or gain.mean <= 0:
            return self.trials.is_clear(gain)
        return self.trials.is_clear(
            gain, beyond=-PRICE_OF_TRIGGERING * self._further_triggered(without, trial)
        )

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
        for name in sorted(start.settings.term_names, key=place_in_dropping):
            without = trials.fit_further(start, without_term(kept.settings, name), epochs)
            gain = trials.gain(kept, without)
            self.gains[name] = min(gain, self.gains.get(name, gain), key=lambda one: one.mean)
            self.leader = kept = kept if self._earns_its_place(name, kept, without) else without
        if has_held_links:
            names = [*kept.settings.term_names, LINK_TERM]
            self.leader = replace(chosen, settings=with_terms(chosen.settings, names))
        elif self.has_clear_influence and kept.settings.terms != start.settings.terms:
            self._climb("prior_strength", trials.fit)  # the terms that went may have needed a stronger one

    def _drop_needless_influence(self) -> None:
        """Try once more without factors and sparse links, now that no needless term blurs the difference."""
        trials, leader = self.trials, self.leader
        settings = replace(without_term(leader.settings, LINK_TERM), factor_level=0.0)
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
        price = price_of_triggering(without.settings) * self._further_triggered(leader, without)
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
            if role_of(name) is Background and name not in present and not competitors(name, present):
                restored = self.trials.fit(with_terms(trial.settings, [*present, name]))
                if self._earns_its_place(name, restored, trial):
                    trial, gains[name] = restored, self.trials.gain(restored, trial)
        return trial, gains
