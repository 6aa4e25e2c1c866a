"""What a model or a checkpoint records of its fit (docs/formats.md)."""

from typing import Any

from .. import __version__
from .loop import Progress
from .problem import Problem


def describe_fit(problem: Problem, progress: Progress) -> dict[str, Any]:
    """Build the metadata of a fit. None depends on the clock or the machine, so the same fit gives the same
    file.
    """
    summary, settings = problem.summary, problem.settings
    history = {
        "log_likelihood_per_event": [score.log_likelihood for score in progress.scores],
        "objective_per_event": [score.objective for score in progress.scores],
    }
    if progress.valid_scores:
        history["valid_log_likelihood_per_event"] = progress.valid_scores
    record: dict[str, Any] = {
        "version": __version__,
        "settings": settings.record(),
        "data": {
            "fingerprint": f"{summary.fingerprint:016x}",
            "events": problem.events,
            "sequences": summary.n_sequences,
            "entities": len(summary.counts),
            "dates": summary.dates,
            "window": summary.window and list(summary.window),
        },
        "epochs": progress.epochs,
        "converged": progress.converged,
        "stopped": progress.stopped,
        "history": history,
    }
    if summary.time_zone:
        record["data"]["time_zone"] = summary.time_zone
    if problem.term_inputs:
        for term in problem.terms.present().values():
            record["data"] |= term.provenance(problem.term_inputs)
    return record | ({"choice": problem.choice} if problem.choice else {})
