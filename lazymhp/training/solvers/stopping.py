"""Ending a fit when it no longer improves on a few events that it scores and does not learn from."""

from collections.abc import Mapping

import numpy as np

from ..objective import Score
from ..problem import Problem
from ..sweeping.sweeper import SweepSums

_LEAST_EVENTS = 20_000  # a smaller fit takes no time
_LEAST_VALUES = 0.05  # for each event; a model with fewer cannot overfit much
_BUCKETS = 255  # each event's holdout bucket is a byte, in which 0 marks history
_HELD_OUT_EVENTS = 30_000  # aimed for: more give a steadier score, and leave fewer to learn from
_MOST_HELD_OUT_BUCKETS = 10  # so a small data set gives up 4% of its events at most
_WINDOW = 3  # epochs over which the gain is judged, since one epoch's is noisy
_LEAST_GAIN = 0.002  # nats per event and epoch, with a value or more per event; lower means longer fits
_CLOSING_EPOCHS = 2  # on all the events, so that the model also learns from those held out


class EarlyStop:
    """Decides when the held-out score has stopped rising, and then allows a few epochs on all events.

    `held_out_buckets` is how many of the 255 holdout buckets the next sweep scores without learning from
    them.
    """

    def __init__(self, problem: Problem) -> None:
        settings, values = problem.settings, problem.values_per_event
        applies = settings.early_stop and settings.holds_factors and not problem.is_warm
        self.applies = applies = applies and problem.events >= _LEAST_EVENTS and values >= _LEAST_VALUES
        self.events, self.most_epochs = problem.events, settings.epochs
        self.least_gain = _LEAST_GAIN * min(values, 1)
        is_long = settings.epochs > _WINDOW + _CLOSING_EPOCHS
        buckets = np.clip(_BUCKETS * _HELD_OUT_EVENTS // problem.events, 1, _MOST_HELD_OUT_BUCKETS)
        self.held_out_buckets = int(buckets) if applies and is_long else 0
        self.epochs, self.last_epoch = 0, -1
        self.best = -np.inf  # of the held-out scores before those in `recent`
        self.recent = np.full((2, _WINDOW), -np.inf)  # the held-out score and the objective, the latest last

    @property
    def is_done(self) -> bool:
        return self.epochs == self.last_epoch

    def note(self, sweep: SweepSums, found: Score) -> None:
        """Record the held-out score of an accepted sweep, and begin the closing epochs if it has stalled."""
        if not self.held_out_buckets:
            return
        scaled_log_rate = sweep.held_out_log_rate * _BUCKETS / self.held_out_buckets
        score = found.log_likelihood + (scaled_log_rate - sweep.log_rate) / self.events
        self.best = max(self.best, self.recent[0, 0])
        self.recent = np.column_stack([self.recent[:, 1:], [score, found.objective]])
        scores, (first, second, third) = self.recent
        # Gains that grow again are those of a fit that is leaving a plateau.
        if scores.max() < self.best + _WINDOW * self.least_gain and third - second <= second - first:
            self.close()

    def cancel(self) -> None:
        """Stop holding events out, and set no last epoch."""
        self.held_out_buckets, self.last_epoch = 0, -1

    def close(self) -> None:
        """Stop holding events out, and end the fit after the closing epochs."""
        self.held_out_buckets, self.last_epoch = 0, self.epochs + _CLOSING_EPOCHS

    def begin_epoch(self) -> None:
        """Count an epoch. A fit that reaches its limit of epochs also closes on all the events."""
        self.epochs += 1
        if self.epochs > self.most_epochs - _CLOSING_EPOCHS:
            self.held_out_buckets = 0

    def state(self) -> np.ndarray:
        return np.array([self.held_out_buckets, self.epochs, self.last_epoch, self.best, *self.recent.flat])

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Load a checkpoint. One without the key "stopping" goes on as it began, with all the events."""
        values = state.get("stopping", np.array([0, 0, -1, 0, *self.recent.flat]))
        self.held_out_buckets, self.epochs, self.last_epoch = map(int, values[:3])
        self.best, self.recent = float(values[3]), np.array(values[4:]).reshape(2, -1)
