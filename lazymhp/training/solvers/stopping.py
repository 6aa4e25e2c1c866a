"""Ending a fit when it no longer improves on a few events that it scores and does not learn from."""

from collections.abc import Mapping

import numpy as np

from ..objective import Score
from ..problem import Problem
from ..sweeping.sweeper import SweepSums

_LEAST_EVENTS = 20_000  # a smaller fit takes no time
_LEAST_VALUES = 0.05  # for each event; a model with fewer cannot overfit much
_HELD_EVENTS, _MOST_HELD, _BUCKETS = 30_000, 10, 255
_WINDOW = 3  # epochs
_LEAST_GAIN = 0.002  # nats an event and epoch, for a model with a value or more for each event
_CLOSING_EPOCHS = 2  # on all the events


class EarlyStop:
    """`held_out_buckets` is how many events in 255 the next sweep holds out."""

    def __init__(self, problem: Problem) -> None:
        settings, values = problem.settings, problem.values_per_event
        applies = settings.early_stop and settings.holds_factors and not problem.is_warm
        self.applies = applies = applies and problem.events >= _LEAST_EVENTS and values >= _LEAST_VALUES
        self.events, self.most_epochs = problem.events, settings.epochs
        self.least_gain = _LEAST_GAIN * min(values, 1)
        is_long = settings.epochs > _WINDOW + _CLOSING_EPOCHS
        self.held_out_buckets = int(np.clip(_BUCKETS * _HELD_EVENTS // problem.events, 1, _MOST_HELD)) * (
            applies and is_long
        )
        self.epochs, self.last_epoch = 0, -1
        self.best = -np.inf  # of the held-out scores before those in `recent`
        self.recent = np.full((2, _WINDOW), -np.inf)  # the held-out score and the objective, the latest last

    @property
    def is_done(self) -> bool:
        return self.epochs == self.last_epoch

    def note(self, sweep: SweepSums, found: Score) -> None:
        """Of a sweep that was accepted."""
        if not self.held_out_buckets:
            return
        score = (
            found.log_likelihood + (sweep.held_out_log_rate * _BUCKETS / self.held_out_buckets - sweep.log_rate) / self.events
        )
        self.best = max(self.best, self.recent[0, 0])
        self.recent = np.column_stack([self.recent[:, 1:], [score, found.objective]])
        scores, (first, second, third) = self.recent
        # Gains that grow again are those of a fit that is leaving a plateau.
        if scores.max() < self.best + _WINDOW * self.least_gain and third - second <= second - first:
            self.close()

    def cancel(self) -> None:
        self.held_out_buckets, self.last_epoch = 0, -1

    def close(self) -> None:
        self.held_out_buckets, self.last_epoch = 0, self.epochs + _CLOSING_EPOCHS

    def begin_epoch(self) -> None:
        """Also if --epochs ends the fit, it learns from all the events first."""
        self.epochs += 1
        if self.epochs > self.most_epochs - _CLOSING_EPOCHS:
            self.held_out_buckets = 0

    def state(self) -> np.ndarray:
        return np.array([self.held_out_buckets, self.epochs, self.last_epoch, self.best, *self.recent.flat])

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """A checkpoint of the first release goes on as it began, with all the events."""
        values = state.get("stopping", np.array([0, 0, -1, 0, *self.recent.flat]))
        self.held_out_buckets, self.epochs, self.last_epoch = map(int, values[:3])
        self.best, self.recent = float(values[3]), np.array(values[4:]).reshape(2, -1)
