"""The epoch loop that every solver shares."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..errors import LazyMHPError
from .objective import Score
from .settings import Settings
from .tables import Parameters

# Momentum makes single epochs uneven, so convergence is judged on the mean gain of several.
_GAIN_WINDOW = 5


class Solver(Protocol):
    has_repeats: bool  # some entity acts twice in one sequence

    @property
    def parameters(self) -> Parameters:
        """The model so far."""

    def epoch(self) -> Score:
        """Sweep the events once, and improve the parameters."""

    def state(self) -> dict[str, np.ndarray]:
        """Views of all that a checkpoint must hold for the next epoch to be the same."""

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from the `state` of a solver of the same problem."""


@dataclass
class Progress:
    """How a fit has gone so far."""

    scores: list[Score] = field(default_factory=list)  # one for each epoch, computed in float32
    seconds: float = 0.0  # spent in this run's epochs
    converged: bool = False

    @property
    def epochs(self) -> int:
        return len(self.scores)

    def recent_gain(self) -> float:
        """The objective's change, in nats an event and epoch."""
        if self.epochs <= _GAIN_WINDOW:
            return math.inf
        recent = [score.objective for score in self.scores[-1 - _GAIN_WINDOW :]]
        return (max(recent) - min(recent)) / _GAIN_WINDOW


# Called after each epoch. It ends the fit by returning true.
Watcher = Callable[[Progress, Solver], bool | None]


def run_epochs(solver: Solver, settings: Settings, watchers: Sequence[Watcher], progress: Progress) -> None:
    began = time.perf_counter()
    while progress.epochs < settings.epochs and not progress.converged:
        score = solver.epoch()
        if not math.isfinite(score.objective):
            raise LazyMHPError(
                f"training diverged in epoch {progress.epochs + 1}, and no model was written. "
                "Raise --prior-strength, or leave --decay to be learned."
            )
        progress.scores.append(score)
        progress.seconds = time.perf_counter() - began
        progress.converged = progress.recent_gain() < settings.tol
        stops = [watcher(progress, solver) for watcher in watchers]
        if any(stops):
            return
