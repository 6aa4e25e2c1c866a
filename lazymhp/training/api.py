"""`lazymhp.train`."""

from collections.abc import Sequence
from typing import Any

from ..machine import thread_count
from ..model import Model
from .fit import fit
from .placement import Placement
from .settings import make_settings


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
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Model:
    """Fit a model to anything that `read_events` takes.

    The options are the flags of `lazymhp train`, and None stands for the flag's default. How the fit went is
    in the model's `metadata`.
    """
    settings = make_settings(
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
    )
    placement = Placement(threads=threads, workers=workers, scheduler=scheduler)
    placement.check_solver(settings.solver)
    threads = thread_count(threads)
    with placement.open_data(events) as data:
        return fit(data, settings, threads)
