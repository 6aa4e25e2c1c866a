"""The division of the events into a part that a search fits and a part that it scores."""

import math

import numpy as np

from ...columns.arrays import find_names
from ...data.split import held_out, split_events
from ...errors import LazyMHPError
from ...events import Events
from ...model import Model
from ...scoring.alignment import Aligned, align
from ...scoring.likelihood import log_likelihood
from ...spelling import command
from ...terms.roles.target_multiplier import Frailty
from ..inspection.sampling import Sample
from ..local_data import Data

HELD_OUT = 0.2  # the customary fifth: more gives surer scores, of fits that are less like the final one
# With the seed of `split`, the training side of a split would have no sequence left to hold out.
_OWN_HASH = 0x5851F42D4C957F2D
_LEAST_SEQUENCES = 25  # with fewer, a few would decide the score
_LEAST_SAMPLED = 50  # sequences; a sample that would have fewer takes the beginning of every sequence
_TRIES = 4  # of seeds, since a split of few sequences can be uneven by chance


class TooFewEvents(LazyMHPError):
    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: there are too few events to hold some out and score them. "
            f"Use {command('lazymhp train')}, whose defaults need no search."
        )


def sample_of(data: Data, most_events: int, seed: int) -> Events:
    """About `most_events` of the events: whole sequences, or the beginning of each if they are few."""
    summary = data.summary()
    share = min(1.0, most_events / summary.events)
    if share < 1 and share * summary.n_sequences < _LEAST_SAMPLED:
        return data.sample(Sample(seed, 1.0, float(np.quantile(data.term_inputs().times, share))))
    return data.sample(Sample(seed, share, math.inf))


class Holdout:
    """A fifth of the events in `test`, and the rest in `train`.

    `count` is the number of held-out events that can be scored, since their entity is in `train`. If it is
    under `least`, `TooFewEvents` is raised.
    """

    def __init__(self, events: Events, seed: int, least: int = 1) -> None:
        self.by, seed = _choose_split(events, seed)
        try:
            self.train, test = split_events(events, by=self.by, test_fraction=HELD_OUT, seed=seed)
        except LazyMHPError:
            raise TooFewEvents(events.source) from None
        is_known = find_names(test.entity_names, self.train.entity_names) >= 0
        self.count = int(np.count_nonzero(is_known[test.entity] & test.scored()))
        if self.train.observed_time == 0 or self.count < least:
            raise TooFewEvents(events.source)
        self.test, self.whole = test, events if self.by == "time" else None
        self._aligned: dict[tuple[Events, bool], Aligned] = {}  # the fits of a search all have the same rows

    def score(self, model: Model, threads: int) -> float:
        """The log-likelihood per held-out event, given all that came before each."""

        def total(events: Events) -> float:
            if (key := (events, bool(model.terms.risk_set))) not in self._aligned:
                self._aligned[key] = align(model, events, warnings=False)
            known, rows, _ = self._aligned[key]
            return log_likelihood(model, known, rows, threads)

        # History does not update a sequence's frailty, and a slow influence would stand in for it.
        if self.whole is not None and model.terms.all_of(Frailty):
            return (total(self.whole) - total(self.train)) / self.count
        return total(self.test) / self.count


def _choose_split(events: Events, seed: int) -> tuple[str, int]:
    """The `by` and `seed` of the split: by sequence, or by time if a few sequences hold most events."""
    if np.count_nonzero(events.lengths()) >= _LEAST_SEQUENCES:
        for other in range(seed, seed + _TRIES):
            if _is_even(events, other ^ _OWN_HASH):
                return "sequence", other ^ _OWN_HASH
    return "time", 0


def _is_even(events: Events, seed: int) -> bool:
    """Whether this split by sequence holds out its share of the events, within a factor of two."""
    is_held = events.for_each_event(held_out(events.sequence_names, HELD_OUT, seed))[events.scored()]
    return len(is_held) > 0 and bool(HELD_OUT / 2 < is_held.mean() < HELD_OUT * 2)
