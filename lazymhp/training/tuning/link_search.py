"""The steps of a search that divide influence between the factors and the sparse links."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ...scoring.paired import Gain
from ...terms.combination import TERM_CLASSES
from ..settings import LINK_TERM, Settings
from .ladders import LADDERS, LadderSearch
from .term_sets import compares_sequences, with_terms, without_term
from .trials import Trial, Trials

JOINT_LEVEL = 0.2  # the factor level from which factors and sparse links are fitted together
_HELD_LEVEL = 0.65  # and that at which the factors are first held; `Trials.factor_levels` corrects it
_WEAK_LINK_PRICE = 2.0  # nats; lower ones admit many links of chance, and scored no better in simulations

# Triggering can mend the small errors of a background, so it must gain these nats for each event that it
# claims. On simulated trends it gains under 0.02 so, and planted links in one busy sequence 0.15.
PRICE_OF_TRIGGERING = 0.05
# Life cycles that differ between sequences leave more to mend: there it gains about 0.1, and planted links
# 0.5.
_PRICE_OF_MENDING = 0.2

# These save trials, at the risk of a slightly worse choice. Gains are in nats a held-out event.
_CLEAR_INFLUENCE = 0.2  # a gain over a model without influence which more epochs would not undo
_HOPELESS_LOSS = 0.02  # once a price loses this much, higher ones are not scored
_LEAST_SPARSE_SHARE = 0.15  # of all that influence gains, for a joint fit to be tried on few events


class LinkSearch(LadderSearch):
    """Adds the steps that concern the sparse links.

    `gains` has what each term, and `influence` between entities, adds or would add to the held-out score.
    """

    unlinked: Trial  # the leader before sparse links were tried
    held_links: Trial  # the fit of sparse links beside held factors, at the lowest price

    def __init__(self, trials: Trials, asked: Settings, fixed: Collection[str] = ()) -> None:
        super().__init__(trials, asked, fixed)
        # With one entity there is no other to influence, and the factors and sparse links need no trial.
        is_one_entity = len(trials.whole.summary().counts) == 1
        self.is_alone = is_one_entity and self.is_auto and "factor_level" in self.open
        self.gains: dict[str, Gain] = {}
        self.baseline: Trial | None = None  # without any influence between entities, if that was tried
        self.has_clear_influence = False

    def _judge_influence(self) -> None:
        assert self.baseline is not None
        gain = self.trials.gain(self.leader, self.baseline)
        self.has_clear_influence = self.trials.is_clear(gain, beyond=_CLEAR_INFLUENCE)
        if self.has_clear_influence:
            self.gains["influence"] = gain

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
                linked = trials.best([linked, trials.fit(self._with_links(JOINT_LEVEL, self.asked.price))])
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
            self.unlinked = trials.fit(without_term(self.unlinked.settings, name))
            if (without := self._fit_held_links()).score > linked.score:
                linked, self.gains[name] = without, trials.gain(linked, without)
            else:
                self.unlinked, self.held_links = before
        if self.unlinked.settings.term_names != names:  # the settings were chosen to go with those terms
            self.leader, before = self.unlinked, (self.unlinked, self.held_links)
            self._climb_timescales_and_prior()
            if self.leader is not self.unlinked:
                self.unlinked = self.leader
                if not trials.is_clear(trials.gain(linked, again := self._fit_held_links())):
                    return again
                self.unlinked, self.held_links = before
        return linked

    def _drop_needless_factors(self) -> None:
        """Try sparse links alone. Factors must pay for each further event that they call triggered.

        That is tried after a joint fit, and among few entities where the factors may be fitting noise or
        mending a life cycle. Where all influence is weak, the links may need a low price to hold it
        alone.
        """
        trials, leader, settings = self.trials, self.leader, self.leader.settings
        is_joint = settings.has_links and not settings.holds_factors
        is_in_doubt = self.is_auto and (compares_sequences(settings) or not self.has_clear_influence)
        if "factor_level" not in self.open or not (
            is_joint or (is_in_doubt and trials.values_per_event(settings) < 1)
        ):
            return
        alone = replace(settings, factor_level=0.0) if is_joint else self._with_links(0.0, self.asked.price)
        fits = [trials.fit(alone)]
        if "pair_price" in self.open and not self.has_clear_influence and alone.price > _WEAK_LINK_PRICE:
            fits.append(trials.fit(replace(alone, pair_price=_WEAK_LINK_PRICE)))
        without = max(fits, key=lambda trial: trial.score)
        price = price_of_triggering(settings) * self._further_triggered(leader, without)
        if not trials.is_clear(trials.gain(leader, without), beyond=price):
            self.leader = without
            self.gains.pop(LINK_TERM, None)  # that was their gain beside the factors

    def _further_triggered(self, trial: Trial, over: Trial) -> float:
        """The share of the training events that one trial calls triggered beyond another, or 0."""
        more = sum(self.trials.triggered_events(trial)) - sum(self.trials.triggered_events(over))
        return max(more, 0) / self.trials.data.summary().events

    def _with_links(self, level: float, price: float) -> Settings:
        settings = with_terms(self.unlinked.settings, [*self.unlinked.settings.term_names, LINK_TERM])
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

    def _choose_echo(self) -> None:
        """Score each share of a sparse link that may be credited to its reverse."""
        settings = self.leader.settings
        if settings.has_links and self.asked.pair_echo is None:
            fitted = self.held_links if settings.holds_factors else self.leader
            changes = {"pair_price": settings.price, "factor_level": settings.level}
            tried = [self.trials.rescored(fitted, **changes, pair_echo=echo) for echo in LADDERS["pair_echo"]]
            echo = self.trials.best(tried).settings.pair_echo
            self.leader = replace(self.leader, settings=replace(settings, pair_echo=echo))


def price_of_triggering(settings: Settings) -> float:
    """The nats that influence must gain for each event that it claims from these terms' background."""
    return _PRICE_OF_MENDING if compares_sequences(settings) else PRICE_OF_TRIGGERING
