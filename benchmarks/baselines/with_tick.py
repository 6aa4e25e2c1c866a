"""tick's dense likelihood and gradient, and its ADM4 solver."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from tick.hawkes import HawkesADM4, ModelHawkesExpKernLogLik

from .common import Budget, DenseModel, Sequences, save_estimate, seconds_of, serve


def gradient(folder: Path, joined: bool = False) -> dict[str, Any]:
    """tick pays for entities² in each sequence, which a user can avoid by joining them into one."""
    data, model = Sequences.load(folder / "train.npz"), DenseModel.load(folder / "model.npz")
    given = data.joined(model.long_gap) if joined else data
    likelihood = ModelHawkesExpKernLogLik(model.decay, n_threads=1)
    likelihood.fit(given.by_entity(), end_times=np.full(given.count, given.duration))
    coefficients = model.coefficients
    out = np.empty_like(coefficients)
    # The first call computes the weights for a fixed decay, and is left off the clock.
    value = -len(data.time) * likelihood.loss(coefficients) - data.entities * given.count * given.duration
    return {
        "log_likelihood": value + (model.cost_of_joining(data) if joined else 0),
        "seconds": seconds_of(lambda: likelihood.loss_and_grad(coefficients, out)),
    }


def adm4_iteration(folder: Path) -> dict[str, Any]:
    """The cheapest iteration that ADM4 has: one EM step, and no objective."""
    data, model = Sequences.load(folder / "train.npz"), DenseModel.load(folder / "model.npz")
    moments = []

    def is_done(_: HawkesADM4) -> bool:
        moments.append(time.process_time())
        return len(moments) == 5

    _run_adm4(data, model, is_done)
    return {"seconds": float(np.median(np.diff(moments)[1:]))}


def fit(folder: Path, seconds: float, snapshots: int, decay: float) -> list[dict[str, Any]]:
    """ADM4 on the windows laid end to end, where it is far quicker than on separate sequences.

    The price is that the last events of one window excite the first of the next, in training only.
    """
    data = Sequences.load(folder / "train.npz")
    start = DenseModel(data.poisson_rates() / 2, np.full((data.entities,) * 2, 0.5 / data.entities), decay)
    # ADM4 drives some base rates to zero, which would make a held-out event impossible.
    latest, least_rate = start, 0.5 / (data.count * data.duration)

    def is_done(learner: HawkesADM4) -> bool:
        nonlocal latest
        latest = DenseModel(np.maximum(learner.baseline, least_rate), learner.adjacency, decay)
        return budget.is_spent()

    budget = Budget(seconds, lambda label: save_estimate(folder, label, latest), snapshots)
    _run_adm4(data.joined(0), start, is_done)
    return budget.points


class _Done(Exception):
    pass


def _run_adm4(data: Sequences, start: DenseModel, is_done: Callable[[HawkesADM4], bool]) -> None:
    seen = set()

    class Watched(HawkesADM4):
        # tick has no callback, but asks this before and after each iteration.
        def _should_record_iter(self, iteration: int) -> bool:
            if iteration in seen and is_done(self):
                raise _Done
            seen.add(iteration)
            return False

    learner = Watched(start.decay, max_iter=10**9, em_max_iter=1, n_threads=1)
    with suppress(_Done):
        learner.fit(data.by_entity(), np.full(data.count, data.duration), start.base_rate, start.adjacency)


if __name__ == "__main__":
    serve(gradient, adm4_iteration, fit)
