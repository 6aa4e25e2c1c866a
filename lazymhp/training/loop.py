"""The epoch loop that every solver shares."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..errors import LazyMHPError
from ..spelling import flag
from ..system.progress import Status, stage
from .objective import Score
from .parameters import Parameters
from .settings import Settings

# Momentum makes single epochs uneven, so convergence is judged on the mean gain of several.
_GAIN_WINDOW = 5


class Solver(Protocol):
    """An optimiser that `run_epochs` drives one epoch at a time."""

    has_repeats: bool  # some entity acts twice in one sequence

    @property
    def parameters(self) -> Parameters:
        """The model so far."""

    @property
    def stop_reason(self) -> str | None:
        """`held-out` or `schedule`, if the solver's own rule ends the fit now."""

    def finish(self) -> Parameters:
        """Return the final parameters. The solver cannot be used afterwards."""

    def epoch(self) -> Score:
        """Sweep the events once, and improve the parameters."""

    def state(self) -> dict[str, np.ndarray]:
        """Views of all that a checkpoint must hold for the next epoch to be the same."""

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from the `state` of a solver of the same problem."""

    def goes_on(self) -> bool:
        """Asked when the fit seems to have converged. A solver with stages may begin its next."""

    def normalise(self, parameters: Parameters) -> float:
        """Scale the final parameters as a model has them. Returns the terms' part of the log prior."""


class PlainSolver:
    """The defaults for a `Solver` with one stage and no terms."""

    parameters: Any

    @property
    def stop_reason(self) -> str | None:
        return None

    def finish(self) -> Parameters:
        return self.parameters

    def goes_on(self) -> bool:
        return False

    def normalise(self, parameters: Parameters) -> float:
        return 0.0


@dataclass
class Progress:
    """How a fit has gone so far, with one item of each list for each epoch."""

    scores: list[Score] = field(default_factory=list)  # computed in float32
    valid_scores: list[float] = field(default_factory=list)  # empty without --valid
    times: list[float] = field(default_factory=list)  # seconds in epochs so far, those of resumed runs too
    converged: bool = False
    stopped: str | None = None  # by what: tol, held-out, schedule, valid, epochs, max-time or watcher

    @property
    def epochs(self) -> int:
        return len(self.scores)

    @property
    def seconds(self) -> float:
        return self.times[-1] if self.times else 0.0

    def recent_gain(self, epoch: int | None = None) -> float:
        """Return the objective's range over the last `_GAIN_WINDOW` epochs, in nats per event and epoch.

        The window ends at `epoch`, by default the last. The result is infinite until it is full.
        """
        epoch = epoch or self.epochs
        if epoch <= _GAIN_WINDOW:
            return math.inf
        recent = [score.objective for score in self.scores[epoch - 1 - _GAIN_WINDOW : epoch]]
        return (max(recent) - min(recent)) / _GAIN_WINDOW


# Called after each epoch. It ends the fit by returning true.
Watcher = Callable[[Progress, Solver], bool | None]


def run_epochs(
    solver: Solver,
    settings: Settings,
    watchers: Sequence[Watcher],
    progress: Progress,
    deadline: float | None = None,
    after_epoch: Callable[[], None] = lambda: None,
) -> None:
    """Run epochs until the fit converges or a limit is met, and record them and the reason in `progress`.

    No epoch but the first begins unless it should end by `deadline`, a value of `time.perf_counter`. Watchers
    can end the fit; `after_epoch` is called later, when it is known whether the fit goes on.
    """
    if not progress.stopped and progress.epochs >= settings.epochs:
        progress.stopped = "epochs"
    began = time.perf_counter() - progress.seconds
    with stage("epoch") as report:
        report(Status(f"epoch {progress.epochs + 1}"))
        while not progress.stopped:
            epoch_began = time.perf_counter()
            score = solver.epoch()
            if not math.isfinite(score.objective):
                raise LazyMHPError(
                    f"training diverged in epoch {progress.epochs + 1}, and no model was written. "
                    f"Raise {flag('prior_strength')}, or leave {flag('decay')} to be learned."
                )
            progress.scores.append(score)
            progress.times.append(time.perf_counter() - began)
            if (reason := solver.stop_reason) or progress.recent_gain() < settings.tol:
                progress.converged, progress.stopped = True, reason or "tol"
            stops = [watcher(progress, solver) for watcher in watchers]
            if progress.converged and solver.goes_on():
                progress.converged, progress.stopped = False, None
            report(_status(progress, settings))
            reasons = {
                "epochs": progress.epochs >= settings.epochs,
                "watcher": any(stops),
                "max-time": deadline is not None and 2 * time.perf_counter() - epoch_began > deadline,
            }
            progress.stopped = progress.stopped or next(filter(reasons.get, reasons), None)
            after_epoch()


def _status(progress: Progress, settings: Settings) -> Status:
    scores = f"log-likelihood {progress.scores[-1].log_likelihood:.4f}"
    scores += f", valid {progress.valid_scores[-1]:.4f}" if progress.valid_scores else ""
    return Status("epoch", progress.epochs, settings.epochs, "", scores, settings.tol > 0, is_urgent=True)
