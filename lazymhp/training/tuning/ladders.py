"""The steps of a search that move one setting along a ladder of values."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from ...scoring.paired import Gain
from ..settings import Settings
from .timescales import distinct_decays
from .trials import Trial, Trials

# The values that each setting may take, from the simplest model up.
LADDERS: dict[str, tuple[Any, ...]] = {
    "dim": (2, 4, 8, 20, 50, 128, 256),
    "timescales": (1, 3, 5, 8),
    "prior_strength": (30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03),
    "pair_price": (12.0, 8.0, 4.0, 2.0, 1.0),
    "pair_echo": (0.0, 0.1, 0.2),
}
_WORTH_A_SPARE_TIMESCALE = 0.01  # nats a held-out event; on `spid`, two spare ones gain up to half of this


class LadderSearch:
    """Improves the `leader`, which is the best trial so far, in the settings that are `open`."""

    leader: Trial

    def __init__(self, trials: Trials, asked: Settings, fixed: Collection[str] = ()) -> None:
        self.trials, self.asked, self.is_auto = trials, asked, asked.terms == "auto"
        self.open = {name for name in ("factor_level", "pair_price") if getattr(asked, name) is None}
        if self.is_auto:
            self.open |= {"timescales", "prior_strength"} - set(fixed)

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
        # The default dim is more often too small than too large.
        steps = (1, -1) if name == "dim" else (-1, 1)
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


def _ladder(name: str, settings: Settings) -> Sequence[Any]:
    """The values of one setting. Merging can leave a number of timescales between two of the usual rungs."""
    return sorted({*LADDERS[name], settings.timescales}) if name == "timescales" else LADDERS[name]
