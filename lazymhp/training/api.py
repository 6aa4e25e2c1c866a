"""`lazymhp.train`."""

from collections.abc import Sequence
from typing import Any

from ..data.load import read_events
from ..machine import thread_count
from ..model import Model
from .fit import fit
from .settings import make_settings
from .source import LocalData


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
    threads: int | None = None,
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
    )
    threads = thread_count(threads)
    return fit(LocalData(read_events(events)), settings, threads)
