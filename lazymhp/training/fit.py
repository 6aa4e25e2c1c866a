"""A whole fit: from events and settings to a scored model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ..columns.checks import altered
from ..files.outputs import check_room
from ..model import Model
from ..spelling import command, flag
from ..system.machine import require_memory
from ..system.overlap import WORTH_A_THREAD, at_once
from ..system.progress import stage
from ..system.units import plural
from ..terms.roles.background import MODES
from .cautions import observed_share, warn_about_fit
from .loop import Progress, Solver, Watcher, run_epochs
from .objective import model_log_prior
from .problem import Problem
from .provenance import describe_fit
from .solvers import make_solver
from .start import random_start
from .sweeping.background import component_columns

if TYPE_CHECKING:
    from ..events import Events
    from ..files.inputs import PathLike
    from ..files.model_file import ModelWriter
    from .checkpoint import Checkpoint, Stateful
    from .local_data import Data
    from .settings import Settings
    from .validation import Validation
    from .warm import WarmStart


@stage("training")
def fit(
    data: Data,
    settings: Settings,
    threads: int,
    watchers: Sequence[Watcher] = (),
    *,
    init: WarmStart | None = None,
    valid: Events | None = None,
    checkpoint: Checkpoint | None = None,
    deadline: float | None = None,
    output: PathLike | None = None,
    choice: dict[str, Any] | None = None,
    writer: ModelWriter | None = None,
) -> Model:
    """Fit a model with settings that leave nothing open, score it exactly, and record the fit in its
    metadata.

    `watchers` are called after each epoch. `deadline` is a value of `time.perf_counter`. `output` is only
    checked for room. `choice` is the record of how the settings were chosen. A `writer` may be given the
    model's rows while it is scored; the caller must finish it.
    """
    summary = data.summary()
    problem = Problem(
        summary,
        settings,
        threads,
        init.inheritance(summary) if init else None,
        data.term_inputs() if settings.term_names else None,
    )
    problem.choice, is_provisional = choice, bool(choice and choice.get("unfinished"))
    if is_provisional:  # the checkpoint keeps the search, which a resumed run must finish first
        checkpoint = None
    check_resources(problem, keeps_best=valid is not None, output=output)
    validation = None
    if valid is not None:
        from .validation import Validation

        validation = Validation(problem, valid)
    origin = init.record if init else None
    if checkpoint:
        origins = init.origins(summary) if init else [None]
        origin = checkpoint.recognise(problem, origins, validation.fingerprint if validation else None)
    problem.is_warm = origin is not None
    start, _ = at_once(
        threads > 1 and summary.events_in_memory >= WORTH_A_THREAD,
        lambda: init.take_parameters(problem) if init else random_start(problem),
        lambda: data.prepare(problem),
    )
    solver = make_solver(problem, data, start)
    del start
    progress = _run(solver, settings, watchers, validation, checkpoint, deadline)
    if is_provisional:
        progress.converged, progress.stopped = False, "max-time"
    parameters, has_repeats = validation.take_best() if validation else solver.finish(), solver.has_repeats
    prior = solver.normalise(parameters)
    del solver  # its tables make room for the model
    prior += model_log_prior(problem, parameters)
    model = problem.to_model(parameters)
    del parameters
    record = describe_fit(problem, progress) | ({} if origin is None else {"init": origin})
    record["data"]["repeats"] = has_repeats

    def scored() -> Model:
        log_likelihood, background = data.log_likelihood(problem, model)
        record["log_likelihood_per_event"] = log_likelihood / problem.events
        record["objective_per_event"] = (log_likelihood + prior) / problem.events
        if model.terms:
            record["triggered_share"] = max(0.0, 1 - background / problem.events)
        if validation:
            record["valid"] = validation.record(progress, model)
        if (share := observed_share(model, summary)) is not None:
            record["observed_share"] = share
        warn_about_fit(found := altered(model, metadata=model.metadata | record), summary)
        return found

    if writer and threads > 1 and model.influence.size >= WORTH_A_THREAD:
        return at_once(True, scored, writer.begin(model))[0]
    return scored()


def _run(
    solver: Solver,
    settings: Settings,
    watchers: Sequence[Watcher],
    validation: Validation | None,
    checkpoint: Checkpoint | None,
    deadline: float | None,
) -> Progress:
    every_watcher: Sequence[Watcher] = [validation, *watchers] if validation else watchers
    if checkpoint is None:
        progress = Progress()
        run_epochs(solver, settings, every_watcher, progress, deadline)
        return progress
    parts: list[Stateful] = [solver, validation] if validation else [solver]
    progress = checkpoint.begin(parts)
    after_epoch = partial(checkpoint.after_epoch, progress, parts)
    run_epochs(solver, settings, every_watcher, progress, deadline, after_epoch)
    if progress.epochs == checkpoint.resumed_epochs:  # none was left, but the log needs the old ones
        for watcher in watchers:
            watcher(progress, solver)
    checkpoint.is_finished = progress.stopped != "max-time"
    return progress


def check_resources(problem: Problem, keeps_best: bool, output: PathLike | None) -> None:
    """Refuse a fit that memory cannot hold, or whose model the disk cannot.

    The estimate is that of docs/performance.md, less the events, which are in memory already. `keeps_best`
    adds a copy of the parameters, for validation.
    """
    entities, threads, events = problem.entities, problem.threads, problem.summary.events_in_memory
    dim, timescales = problem.shape.dim, problem.shape.timescales
    further_columns = component_columns(problem.terms.backgrounds) - MODES
    spares = min((threads - 1) * entities, events, max(entities, threads << 15))
    require_memory(
        ((3 + keeps_best) * entities + spares) * problem.shape.row_bytes
        + entities * (64 + 12 * timescales)
        + 25 * events
        + problem.has_terms * (48 * events + 160 * spares + entities * (320 + 12 * timescales))
        + further_columns * (2 * events + 4 * spares + 28 * entities),
        f"a model of {plural(entities, 'entity')} with {flag('dim', dim)}",
        f"Lower {flag('dim')}, or drop rare entities with {command('preprocess', min_entity_events=...)}.",
    )
    if output is not None:
        check_room(output, entities * 8 * (dim + timescales + 2) + problem.entity_names.nbytes)
