"""`--terms auto`: choosing the terms, timescales and prior strength on held-out events (docs/model.md).

Of two models the simpler is taken, unless the other makes the held-out events clearly likelier.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import warn
from ...system.progress import stage
from ..local_data import Data
from ..settings import Settings
from .contest import Contest, Entry, OutOfTime
from .holdout import TooFew

CHOSEN = ("terms", "timescales", "prior_strength", "factor_level", "pair_price", "pair_echo")
# Each ladder has its simplest end first.
_TIMESCALES, _STRENGTHS, _PRICES = (1, 3, 5, 8), (30.0, 10.0, 3.0, 1.0, 0.3), (12.0, 8.0, 4.0, 2.0, 1.0)
_HELD_LEVELS = (0.55, 0.7, 0.85, 1.0)
_ECHOES = (0.0, 0.1, 0.2)
_IDLE = 0.02  # nats in training, for each held-out event
_TOGETHER = 0.2  # the level from which factors and pairs are fitted together


@stage("choosing terms")
def choose(
    data: Data, asked: Settings, fixed: Collection[str], threads: int, deadline: float | None
) -> dict[str, Any]:
    """The record of the choice (docs/formats.md). Its `settings` fill in what is open in those `asked`.

    `fixed` has `timescales` and `prior_strength`, if the user gave them.
    """
    try:
        search = _Search(Contest(data, asked.seed, threads, deadline), asked, fixed)
    except TooFew:
        if asked.terms != "auto":
            return {"settings": {}}
        warn(f"{data.census().source}: too few events to hold some out, so --terms auto chooses no term.")
        return {"settings": {"terms": "none"}}
    try:
        search.run()
    except OutOfTime:
        warn("--max-time left no time to finish choosing the terms, so the best so far are taken.")
    leader, contest = search.leader, search.contest
    return {
        "settings": {name: getattr(leader.settings, name) for name in CHOSEN},
        "decays": leader.decays.tolist(),
        "split_by": contest.holdout.by,
        "events": contest.data.census().events + contest.holdout.count,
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
            marks, names = contest.survey.marks, ["clock", "sizes", "place"]
            if marks is not None and (any(marks) if isinstance(marks, list) else not np.isnan(marks).all()):
                names.append("marks")
            usual: dict[str, Any] = {
                "timescales": max(k for k in _TIMESCALES[:3] if k <= asked.dim),
                "prior_strength": 3.0,
            }
            first = replace(
                asked,
                terms=",".join(names + ["once"] * (contest.survey.repeat is None)),
                **{name: value for name, value in usual.items() if name in self.open},
            )
        self.asked = asked
        self.leader = contest.enter(
            replace(_without(first, "pairs"), factor_level=0.0 if asked.level == 0 else None)
        )

    def run(self) -> None:
        first, contest = self.leader, self.contest
        paired = [self._with_pairs(first, level) for level in self._first_levels()]
        unpaired = [first] if self.is_auto else []
        if self.is_auto and "factor_level" in self.open:
            unpaired.insert(0, contest.enter(replace(first.settings, factor_level=0.0)))
            self.gains["influence"] = max(entry.score for entry in [first, *paired]) - unpaired[0].score
        self.leader = contest.best([*unpaired, *paired])
        if self.leader.settings.holds_factors:  # then the first stage is judged alone, which is quicker
            self.leader = first
            self._climb_shape()
            unpaired = [self.leader]
            if self.leader is not first:
                paired[-1] = self._with_pairs(self.leader, paired[-1].settings.level)
            self.leader = paired[-1]
            self._climb("pair_price", _PRICES, unpaired[0])
            self._climb("factor_level", _HELD_LEVELS, unpaired[0])
        else:
            self._climb_shape()
            if "pairs" in self.leader.settings.term_names:
                self._climb("pair_price", _PRICES)
                self._climb("factor_level", (0.0, _TOGETHER))
        if self.is_auto:
            paired = [self.leader] if "pairs" in self.leader.settings.term_names else paired
            self.gains["pairs"] = max(entry.score for entry in paired) - max(
                entry.score for entry in unpaired
            )
            self.leader = contest.best([*unpaired, self.leader]) if self.leader in paired else self.leader
            self._drop_terms()
            self._drop_links()
        if "pairs" in self.leader.settings.term_names and self.asked.pair_echo is None:
            self.leader = contest.best([contest.echoed(self.leader, share) for share in _ECHOES])

    def _first_levels(self) -> list[float]:
        return [_TOGETHER, 0.85] if "factor_level" in self.open else [self.asked.level]

    def _with_pairs(self, unpaired: Entry, level: float) -> Entry:
        settings = unpaired.settings
        price = self.asked.pair_price if "pair_price" not in self.open else 2.0 if level >= 0.5 else 4.0
        terms = ",".join([*settings.term_names, "pairs"])
        return self.contest.enter(
            replace(
                settings, terms=terms, factor_level=level, pair_price=price, pair_echo=self.asked.pair_echo
            ),
            unpaired,
        )

    def _climb_shape(self) -> None:
        self._climb("timescales", [count for count in _TIMESCALES if count <= self.leader.settings.dim])
        self._climb("prior_strength", _STRENGTHS)

    def _climb(self, name: str, ladder: Sequence[Any], unpaired: Entry | None = None) -> None:
        """Until both neighbours of the best rung have been tried."""
        if name not in self.open:
            return
        rung = ladder.index(getattr(self.leader.settings, name))
        tried = {rung: self.leader}
        while untried := [
            other for other in (rung - 1, rung + 1) if 0 <= other < len(ladder) and other not in tried
        ]:
            settings = replace(self.leader.settings, **{name: ladder[untried[0]]})
            tried[untried[0]] = self.contest.enter(settings, unpaired)
            if len(untried) == 1 or name != "timescales":  # whose local optima can mislead
                self.leader = self.contest.best([tried[other] for other in sorted(tried)])
                rung = ladder.index(getattr(self.leader.settings, name))

    def _drop_terms(self) -> None:
        """The leader is fitted a little further with each term and without it, so chance hardly matters."""
        start = self.leader
        kept = self.contest.go_on(start, start.settings)
        for name in ("pairs", "place", "marks", "sizes", "clock", "once"):
            if name in kept.settings.term_names:
                without = self.contest.go_on(start, _without(kept.settings, name))
                self.gains[name] = min(kept.score - without.score, self.gains.get(name, math.inf))
                if name != "clock" or not self._explains_the_past(kept, without):
                    kept = self.contest.best([without, kept])
                self.leader = kept

    def _explains_the_past(self, with_clock: Entry, without: Entry) -> bool:
        """A split by time cannot credit the clock with a trend, for which a slow influence would stand in.

        So it is also judged by Akaike's criterion.
        """
        clock = with_clock.parameters.terms.clock
        size = (
            clock.levels.size + clock.cycle.size + min(clock.mix.size, self.contest.holdout.count)
            if clock
            else 0
        )
        return self.contest.holdout.by == "time" and with_clock.fit - without.fit > size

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
