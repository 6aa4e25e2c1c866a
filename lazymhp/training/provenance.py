"""What a model or a checkpoint records of its fit (docs/formats.md)."""

from dataclasses import asdict
from typing import Any

from .. import __version__
from .loop import Progress
from .problem import Problem


def describe_fit(problem: Problem, progress: Progress) -> dict[str, Any]:
    """Nothing here depends on the clock or the machine, so that the same fit gives the same file."""
    census, settings = problem.census, problem.settings
    history = {
        "log_likelihood_per_event": [score.log_likelihood for score in progress.scores],
        "objective_per_event": [score.objective for score in progress.scores],
    }
    if progress.valid_scores:
        history["valid_log_likelihood_per_event"] = progress.valid_scores
    return {
        "version": __version__,
        "settings": asdict(settings) | {"decay": settings.decay and list(settings.decay)},
        "data": {
            "fingerprint": f"{census.fingerprint:016x}",
            "events": problem.events,
            "sequences": census.n_sequences,
            "entities": len(census.counts),
            "dates": census.dates,
            "window": census.window and list(census.window),
        },
        "epochs": progress.epochs,
        "converged": progress.converged,
        "stopped": progress.stopped,
        "history": history,
    }
