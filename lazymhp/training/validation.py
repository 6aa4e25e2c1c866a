"""Scoring held-out events after each epoch, and keeping the parameters that did best."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import LazyMHPError, warn
from ..events import Events
from ..model import Model
from ..scoring.alignment import align, warn_if_window_was_inferred
from ..scoring.likelihood import log_likelihood
from ..spelling import command
from .data_summary import summarize_data
from .loop import Progress, Solver
from .parameters import Parameters, new_parameters
from .problem import Problem

PATIENCE = 15  # epochs; momentum can make the score dip for several and then recover


class Validation:
    """A watcher that ends the fit when the held-out score has not improved for `PATIENCE` epochs."""

    def __init__(self, problem: Problem, events: Events) -> None:
        self.problem = problem
        self.best = new_parameters(problem.shape, problem.entities)
        self.best.terms = problem.terms
        self.fingerprint = summarize_data(events).fingerprint
        blank = self.problem.view(self.best)
        warn_if_window_was_inferred(blank, events)
        self.events, self.rows, _ = align(blank, events)
        self.count = int(np.count_nonzero(self.events.scored()))
        if self.count == 0:
            raise LazyMHPError(
                f"{events.source}: it has no event of an entity that is trained on, so there is nothing to "
                f"validate on. Make both files with {command('lazymhp split')}."
            )
        if self.fingerprint == problem.summary.fingerprint:
            warn(f"{events.source}: these are the training events, so they cannot show overfitting.")

    def __call__(self, progress: Progress, solver: Solver) -> None:
        parameters = solver.parameters
        progress.valid_scores.append(self.score(self.problem.view(parameters)))
        since_best = progress.epochs - _best_epoch(progress)
        if since_best == 0:
            self.best.restore(parameters.state("best"), "best")
        if since_best >= PATIENCE:
            progress.converged, progress.stopped = True, "valid"

    def score(self, model: Model) -> float:
        """Return the exact log-likelihood per held-out event."""
        return log_likelihood(model, self.events, self.rows, self.problem.threads) / self.count

    def state(self) -> dict[str, np.ndarray]:
        return self.best.state("best")

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.best.restore(state, "best")

    def take_best(self) -> Parameters:
        """Return the best parameters, and drop this reference to them so that they can be freed."""
        best = self.best
        del self.best
        return best

    def record(self, progress: Progress, model: Model) -> dict[str, Any]:
        return {
            "fingerprint": f"{self.fingerprint:016x}",
            "events": self.count,
            "best_epoch": _best_epoch(progress),
            "log_likelihood_per_event": self.score(model),
        }


def _best_epoch(progress: Progress) -> int:
    return 1 + int(np.argmax(progress.valid_scores))
