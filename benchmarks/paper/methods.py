"""The methods, each fitted on one thread and scored on the same held-out events."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import lazymhp
from lazymhp import Events, Model

from ..exchange import ask, hand_over, read_estimate

SOLVERS = {"em": "lazymhp, EM", "adam": "lazymhp, Adam", "lbfgs": "lazymhp, L-BFGS"}
PEERS = {"dense": "dense baseline", "adm4": "tick's ADM4", "nhp": "Neural Hawkes KernelModel"}
OURS = SOLVERS | {"auto": "lazymhp, --terms auto"}
METHODS = OURS | PEERS


@dataclass(frozen=True)
class Fit:
    seconds: float  # of CPU time, without imports, reading or scoring
    score: float  # held-out log-likelihood per event
    model: Model | None  # the neural process has no parameters to compare
    finer_score: float | None = None  # the neural process's, with ten times the nodes in its integral


def score(model: Model, test: Events) -> float:
    return lazymhp.evaluate(model, test).log_likelihood_per_event


def fit_ours(method: str, train: Events, test: Events, **settings: object) -> Fit:
    began = time.process_time()
    settings |= {"terms": "auto"} if method == "auto" else {"solver": method}
    model = lazymhp.train(train, threads=1, **settings)
    return Fit(time.process_time() - began, score(model, test), model)


def fit_peer(
    peer: str, train: Events, test: Events, *, seconds: float, snapshots: int, dim: int, decay: float
) -> list[Fit]:
    """Snapshots of one run, at the cap and at its half, quarter and so on. Only ADM4 is told the decay."""
    baseline, settings = {
        "dense": ("dense", {"dim": dim}),
        "adm4": ("with_tick", {"decay": decay}),
        "nhp": ("with_easytpp", {}),
    }[peer]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hand_over(train, folder / "train.npz")
        hand_over(test, folder / "test.npz", train.entity_names)
        settings |= {"seconds": seconds, "snapshots": snapshots}
        fits = []
        for point in ask(baseline, "fit", folder, max_seconds=600 + 10 * seconds, **settings):
            model = read_estimate(point["estimate"], train) if "estimate" in point else None
            value = score(model, test) if model else point["log_likelihood_per_event"]
            fits.append(Fit(point["seconds"], value, model, point.get("with_finer_integral")))
    return fits
