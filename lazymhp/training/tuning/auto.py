"""`--terms auto`: choosing the terms, timescales and prior strength on held-out events (training/README.md).

Of two models the simpler is taken, unless the other makes the held-out events clearly likelier.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from ...errors import warn
from ...spelling import flag
from ...system.progress import stage
from ...terms.combination import TERM_CLASSES
from ..local_data import Data
from ..memo import Memo
from ..settings import LINK_TERM, Settings
from .contest import Contest, Entry, OutOfTime
from .holdout import TooFew

CHOSEN = ("terms", "timescales", "prior_strength", "factor_level", "pair_price", "pair_echo")
# Each ladder has its simplest end first.
_TIMESCALES, _STRENGTHS, _PRICES = (1, 3, 5, 8), (30.0, 10.0, 3.0, 1.0, 0.3), (12.0, 8.0, 4.0, 2.0, 1.0)
_HELD = 0.65  # the level at which pairs are first tried
_CLEAR = 0.2  # nats a held-out event, which leave no doubt after a few epochs
_FEW_EPOCHS = 5
_SPARSE = 0.15  # the pairs' part of what all links gain
_USUAL_PRICE, _HOPELESS = 4.0, 0.02
_ECHOES = (0.0, 0.1, 0.2)
_IDLE = 0.02  # nats in training, for each held-out event
_TOGETHER = 0.2  # the level from which factors and pairs are fitted together


@stage("choosing terms")
def choose(
    data: Data,
    asked: Settings,
    fixed: Collection[str],
    threads: int,
    deadline: float | None,
    memo: Memo | None = None,
) -> dict[str, Any]:
    """The record of the choice (docs/formats.md). Its `settings` fill in what is open in those `asked`.

    `fixed` has `timescales` and `prior_strength`, if the user gave them. If the time runs out, the record has
    the best so far, and `unfinished`.
    """
    try:
        search = _Search(Contest(data, asked.seed, threads, deadline, memo or Memo()), asked, fixed)
    except TooFew:
        if asked.terms != "auto":
            return {"settings": {}}
        warn(
            f"{data.summary().source}: too few events to hold some out, so {flag('terms', 'auto')} chooses "
            "no term."
        )
        return {"settings": {"terms": "none"}}
    unfinished = {}
    try:
        search.run()
    except OutOfTime:
        warn(f"{flag('max_time')} left no time to finish choosing the terms, so the best so far are taken.")
        unfinished["unfinished"] = True
    leader, contest = search.leader, search.contest
    # The first trial has no pairs, but terms that were asked for by name must all stay.
    chosen = leader.settings if leader.settings.terms == asked.terms or search.is_auto else asked
    return unfinished | {
        "settings": {name: getattr(chosen, name) for name in CHOSEN},
        "decays": leader.decays,
        "split_by": contest.holdout.by,
        "events": contest.data.summary().events + contest.holdout.count,
        "held_out_events": contest.holdout.count,
        "log_likelihood_per_event": leader.score,
        "trials": contest.trials,
        "gains": search.gains,
    }


class _Search:
    """`gains` has what each term earns or would earn, and the links, in nats a held-out event."""

    def __init__(self, contest: Contest, asked: Settings, fixed: Collection[str]) -> None:
        self.contest, self.is_auto, self.gains = contest, asked.terms == "auto", dict[str, float]()
        self.open = {name for name in ("factor_level", "pair_price") if getattr(asked, name) is None}
        first = asked
        if self.is_auto:
            self.open |= {"timescales", "prior_strength"} - set(fixed)
            names = [
                name
                for name, term in TERM_CLASSES.items()
                if name != LINK_TERM and term.suits(contest.term_inputs)
            ]
            usual: dict[str, Any] = {
                "timescales": max(k for k in _TIMESCALES[:3] if k <= asked.dim),
                "prior_strength": 3.0,
            }
            first = replace(
                asked,
                terms=",".join(names),
                **{name: value for name, value in usual.items() if name in self.open},
            )
        self.asked = asked
        self.unlinked = math.inf  # the score without any link, if that was tried
        self.leader = contest.enter(
            replace(_without(first, "pairs"), factor_level=0.0 if asked.level == 0 else None)
        )

    def run(self) -> None:
        is_clear = False  # that there is influence
        if self.is_auto and "factor_level" in self.open:
            self.unlinked = self.contest.enter(
                replace(self.leader.settings, factor_level=0.0), _FEW_EPOCHS
            ).score
            is_clear = self.leader.score - self.unlinked > _CLEAR
        self._climb_shape()
        first = self.leader
        self._try_pairs(first)
        if is_clear:
            self.gains["influence"] = self.leader.score - self.unlinked
        if self.is_auto:
            chosen = self.leader
            if is_held := "pairs" in chosen.settings.term_names and chosen.settings.holds_factors:
                self.leader = first  # which is quicker to judge
            self._drop_terms(is_clear)
            if is_held:
                terms = ",".join([*self.leader.settings.term_names, "pairs"])
                self.leader = replace(chosen, settings=replace(chosen.settings, terms=terms))
            if not is_clear:
                self._drop_links()
        if "pairs" in self.leader.settings.term_names and self.asked.pair_echo is None:
            self._choose_echo()

    def _try_pairs(self, first: Entry) -> None:
        """Fitting them together with the factors is slow, and overfits where events are few for the entities.

        There it is tried only if the pairs hold much of the influence.
        """
        contest, entries = self.contest, [self._held_pairs(first)] if self.asked.holds_factors else []
        if not entries:
            entries.append(contest.enter(self._with_pairs(first, self.asked.level, _USUAL_PRICE)))
        elif "factor_level" in self.open:
            gain = entries[0].score - first.score
            share = _SPARSE * (contest.values_an_event(first.settings) >= 1)
            if gain > share * max(entries[0].score - self.unlinked, 0):
                entries.append(contest.enter(self._with_pairs(first, _TOGETHER, _USUAL_PRICE)))
        self.leader = paired = contest.best(entries)
        if self.is_auto:
            self.gains["pairs"], self.leader = paired.score - first.score, contest.best([first, paired])
        if self.leader is paired and not paired.settings.holds_factors:
            self._climb_shape()
            self._climb("pair_price", _PRICES)
            self._climb("factor_level", (0.0, _TOGETHER))
            self.gains |= {"pairs": self.leader.score - first.score} if self.is_auto else {}

    def _with_pairs(self, unpaired: Entry, level: float, price: float) -> Settings:
        terms = ",".join([*unpaired.settings.term_names, "pairs"])
        price = price if self.asked.pair_price is None else self.asked.pair_price
        return replace(
            unpaired.settings,
            terms=terms,
            factor_level=level,
            pair_price=price,
            pair_echo=self.asked.pair_echo,
        )

    def _held_pairs(self, first: Entry) -> Entry:
        """One fit, at the lowest price. It tells which pairs a higher one would leave."""
        contest, is_level_open = self.contest, "factor_level" in self.open
        self.held = entry = contest.second_stage(
            first, self._with_pairs(first, _HELD if is_level_open else self.asked.level, _PRICES[-1])
        )
        if "pair_price" not in self.open:
            return entry
        tried, levels = [entry], contest.levels_for(entry, _PRICES)
        for price in _PRICES[-2::-1]:
            tried.insert(
                0,
                contest.varied(
                    entry, pair_price=price, factor_level=levels[price] if is_level_open else self.asked.level
                ),
            )
            if tried[0].score < max(one.score for one in tried) - _HOPELESS:
                break
        return contest.best(tried)

    def _choose_echo(self) -> None:
        settings = self.leader.settings
        entry = self.held if settings.holds_factors else self.leader
        changes = {"pair_price": settings.price, "factor_level": settings.level}
        tried = [self.contest.varied(entry, **changes, pair_echo=share) for share in _ECHOES]
        self.leader = replace(
            self.leader, settings=replace(settings, pair_echo=self.contest.best(tried).settings.pair_echo)
        )

    def _climb_shape(self) -> None:
        self._climb("timescales", [count for count in _TIMESCALES if count <= self.leader.settings.dim])
        before = self.leader.settings
        self._climb("prior_strength", _STRENGTHS)
        # Idle timescales take factors out of use, so they may have stood in for a stronger prior.
        if self.leader.settings.prior_strength > before.prior_strength:
            self._climb("timescales", [count for count in _TIMESCALES if count <= before.timescales])

    def _climb(self, name: str, ladder: Sequence[Any]) -> None:
        """Until both neighbours of the best rung have been tried."""
        if name not in self.open:
            return
        rung = ladder.index(getattr(self.leader.settings, name))
        tried = {rung: self.leader}
        while untried := [
            other for other in (rung - 1, rung + 1) if 0 <= other < len(ladder) and other not in tried
        ]:
            tried[untried[0]] = self.contest.enter(
                replace(self.leader.settings, **{name: ladder[untried[0]]})
            )
            self.leader = self.contest.best([tried[other] for other in sorted(tried)])
            rung = ladder.index(getattr(self.leader.settings, name))

    def _drop_terms(self, is_glance: bool) -> None:
        """The leader is fitted a little further with each term and without it, so chance hardly matters."""
        start = self.leader
        kept = self.contest.go_on(start, start.settings, is_glance)
        for name in ("pairs", "place", "marks", "sizes", "clock", "once"):
            if name in kept.settings.term_names:
                without = self.contest.go_on(start, _without(kept.settings, name), is_glance)
                self.gains[name] = min(kept.score - without.score, self.gains.get(name, math.inf))
                if name != "clock" or not self._explains_the_past(kept, without):
                    kept = self.contest.best([without, kept])
                self.leader = kept

    def _explains_the_past(self, with_clock: Entry, without: Entry) -> bool:
        """A split by time cannot credit the clock with a trend, for which a slow influence would stand in.

        So it is also judged by Akaike's criterion.
        """
        return self.contest.holdout.by == "time" and with_clock.fit - without.fit > with_clock.clock_values

    def _drop_links(self) -> None:
        """Once more, now that no needless term blurs the difference."""
        unlinked = replace(_without(self.leader.settings, "pairs"), factor_level=0.0)
        if "factor_level" in self.open and unlinked != self.leader.settings:
            entry = max(
                self.contest.enter(unlinked),
                self.contest.go_on(self.leader, unlinked),
                key=lambda one: one.score,
            )
            self.gains["influence"] = self.leader.score - entry.score
            # Links that do nothing for the past may still follow a trend into a later held-out part.
            is_idle = (
                self.contest.holdout.by == "time"
                and self.leader.fit - entry.fit < _IDLE * self.contest.holdout.count
            )
            self.leader = entry if is_idle else self.contest.best([entry, self.leader])


def _without(settings: Settings, name: str) -> Settings:
    settings = replace(
        settings, terms=",".join(other for other in settings.term_names if other != name) or "none"
    )
    if name != "pairs":
        return settings
    is_only_a_start = 0 < settings.level < 0.5
    return replace(
        settings,
        pair_price=None,
        pair_echo=None,
        factor_level=None if is_only_a_start else settings.factor_level,
    )
