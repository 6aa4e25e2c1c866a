"""`lazymhp.train`."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from ..files.inputs import PathLike
from ..files.locks import output_lock
from ..files.outputs import check_writable
from ..model import Model
from .job import Job


def train(
    events: Any,
    *,
    dim: int | None = None,
    timescales: int | None = None,
    decay: float | Sequence[float] | None = None,
    prior_strength: float | None = None,
    epochs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    momentum: bool | None = None,
    solver: str | None = None,
    learning_rate: float | None = None,
    valid: Any = None,
    init: Model | PathLike | None = None,
    drop_absent: bool = False,
    checkpoint: PathLike | None = None,
    max_time: str | float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Model:
    """Fit a model to anything that `read_events` takes.

    The options are the flags of `lazymhp train`, and None stands for the flag's default. `valid` is events
    like `events`, `init` a model or its path, and `max_time` seconds or text such as "30m". How the fit went
    is in the model's `metadata`.
    """
    job = Job(
        dim=dim,
        timescales=timescales,
        decay=decay,
        prior_strength=prior_strength,
        epochs=epochs,
        tol=tol,
        seed=seed,
        momentum=momentum,
        solver=solver,
        learning_rate=learning_rate,
        valid=valid,
        init=init,
        drop_absent=drop_absent,
        checkpoint=checkpoint,
        max_time=max_time,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
    )
    with ExitStack() as stack:
        if checkpoint is not None:
            stack.enter_context(output_lock(checkpoint, "lazymhp.train"))
            check_writable(checkpoint)
        return stack.enter_context(job.fitted(events))
