"""Choosing the dimension, timescales and prior strength by held-out likelihood (training/README.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..local_data import LocalData
from ..settings import Settings
from .auto import choose
from .trials import Trial, Trials

# In the order of the search, which is that of the usual gain for the cost. Each holds its default.
LADDERS: dict[str, Sequence[Any]] = {
    "timescales": (1, 3, 5, 8),
    "prior_strength": (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0),
    "dim": (2, 4, 8, 20, 50, 128, 256),
}
FINALISTS = 3
_SHORT_EPOCHS = 25
_LEAST_GAIN = 0.003  # nats an event, for which a larger model is worth having


@dataclass(frozen=True)
class Tuning:
    trials: list[Trial]
    winner: Trial
    split_by: str
    choice: dict[str, Any] | None = None  # of the terms

    def settings(self) -> Settings:
        """For the final fit, which runs until it converges."""
        return replace(self.winner.settings, epochs=Settings.epochs)


def search(
    data: LocalData,
    asked: Settings,
    *,
    threads: int = 1,
    deadline: float | None = None,
    report: Callable[[Trial], None] = lambda trial: None,
) -> Tuning:
    """The terms are chosen first, if they are open. `deadline` is that of the final fit."""
    choice = choose(data, asked, (), threads, deadline) if asked.is_open else None
    tuning = _search(
        Trials(data, replace(asked, **choice["settings"]) if choice else asked, threads, deadline, report)
    )
    if choice:  # its decays were those of another shape
        choice["settings"] |= {name: getattr(tuning.winner.settings, name) for name in LADDERS}
        choice.pop("decays", None)
    return replace(tuning, choice=choice)


def _search(trials: Trials) -> Tuning:
    """Climb with short fits, then let the best few converge."""
    ranked = _climb(trials)
    converged = [trials.default]
    for place, finalist in enumerate(ranked[:FINALISTS]):
        settings = replace(finalist.settings, epochs=Settings.epochs)
        if settings == trials.default.settings:
            continue
        if trial := trials.attempt(settings, leader=_best(converged).settings):
            converged.append(trial)
        elif place == 0:  # a short fit's score understates it, so it may stand against the default's
            return Tuning(trials.done, _best([trials.default, finalist]), trials.split_by)
    return Tuning(trials.done, _best(converged), trials.split_by)


def _climb(trials: Trials) -> list[Trial]:
    """Move along one ladder at a time while that helps. Returns the short trials, from the best down."""
    first = replace(trials.default.settings, epochs=_SHORT_EPOCHS)
    if (leader := trials.attempt(first, first)) is None:
        return []
    tried: dict[Settings, Trial | None] = {first: leader}
    before = None
    while leader is not before:
        before = leader
        for name in LADDERS:
            for direction in (1, -1):
                start = leader
                while (settings := _neighbour(leader.settings, name, direction)) and settings not in tried:
                    trial = tried[settings] = trials.attempt(settings, leader.settings)
                    if trial is None or _best([leader, trial]) is leader:
                        break
                    leader = trial
                if leader is not start:
                    break
    others = [trial for trial in tried.values() if trial and trial is not leader]
    return [leader, *sorted(others, key=lambda trial: -trial.score)]


def _neighbour(settings: Settings, name: str, direction: int) -> Settings | None:
    ladder = LADDERS[name]
    rung = ladder.index(getattr(settings, name)) + direction
    if not 0 <= rung < len(ladder):
        return None
    chosen = {other: getattr(settings, other) for other in LADDERS} | {name: ladder[rung]}
    return replace(settings, **chosen) if chosen["timescales"] <= chosen["dim"] else None


def _best(trials: Sequence[Trial]) -> Trial:
    """The smallest model among those that score about as well as any."""
    top = max(trial.score for trial in trials)
    close = [trial for trial in trials if trial.score >= top - _LEAST_GAIN]
    return min(close, key=lambda trial: (trial.settings.dim, trial.settings.timescales, -trial.score))
