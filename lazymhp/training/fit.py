"""A whole fit: from events and settings to a scored model."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from .. import __version__
from ..errors import warn
from ..machine import require_memory
from ..model import Model
from ..stability import is_unstable
from ..units import plural
from .census import Census
from .loop import Progress, Watcher, run_epochs
from .objective import model_log_prior
from .problem import Problem
from .settings import Settings
from .solvers import make_solver
from .source import Data
from .start import random_start
from .tables import round_up


def fit(data: Data, settings: Settings, threads: int, watchers: Sequence[Watcher] = ()) -> Model:
    census = data.census()
    _check_memory(census, settings, threads)
    problem = Problem(census, settings, threads)
    solver = make_solver(problem, data, random_start(problem))
    progress = Progress()
    run_epochs(solver, settings, watchers, progress)
    parameters, has_repeats = solver.parameters, solver.has_repeats
    del solver  # its tables make room for the model
    prior = model_log_prior(problem, parameters)
    model = problem.to_model(parameters)
    del parameters
    log_likelihood = data.log_likelihood(problem, model)
    record = _provenance(problem, progress, has_repeats) | {
        "log_likelihood_per_event": log_likelihood / problem.events,
        "objective_per_event": (log_likelihood + prior) / problem.events,
    }
    _warn_of_trouble(model, census)
    return replace(model, metadata=model.metadata | record)


def _check_memory(census: Census, settings: Settings, threads: int) -> None:
    """The formula of docs/performance.md, less the events, which are in memory already."""
    entities, timescales = len(census.counts), settings.timescales
    row = 4 * (2 * round_up(settings.dim, 8) + timescales + 1)
    spares = min((threads - 1) * entities, census.events_in_memory, max(entities, threads << 15))
    require_memory(
        (3 * entities + spares) * row + entities * (64 + 12 * timescales) + 25 * census.events_in_memory,
        f"a model of {plural(entities, 'entity')} with --dim {settings.dim}",
        "Lower --dim, or drop rare entities with `preprocess --min-entity-events`.",
    )


def _provenance(problem: Problem, progress: Progress, has_repeats: bool) -> dict[str, Any]:
    """Nothing here depends on the clock or the machine, so that the same fit gives the same file."""
    census = problem.census
    return {
        "version": __version__,
        "settings": asdict(problem.settings),
        "data": {
            "fingerprint": f"{census.fingerprint:016x}",
            "events": problem.events,
            "sequences": census.sequences,
            "entities": problem.entities,
            "repeats": has_repeats,
            "dates": census.dates,
            "window": census.window and list(census.window),
        },
        "epochs": progress.epochs,
        "converged": progress.converged,
        "history": {
            "log_likelihood_per_event": [score.log_likelihood for score in progress.scores],
            "objective_per_event": [score.objective for score in progress.scores],
        },
    }


def _warn_of_trouble(model: Model, census: Census) -> None:
    if len(census.gaps) == 0:
        warn(
            f"{census.source}: no event has an earlier one in its sequence, so only the base rates mean "
            "anything. Check the sequence and time columns."
        )
    elif is_unstable(model):
        warn(
            "the model is unstable (its spectral radius is 1 or more): its scores and links hold, but its "
            "cascades can grow without end, so `simulate` and `forecast` may stop at their cap."
        )
