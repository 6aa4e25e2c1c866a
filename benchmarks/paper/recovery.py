"""How well each method recovers a known model on scale-free graphs."""

import argparse
import math
import statistics

from ..harness import Table, keep, kept, markdown, median, note, number, publish
from .graphs import DECAY, DIM, SETTINGS, Problem
from .methods import METHODS, OURS, fit_ours, fit_peer, score

# The median over seeds that the default solver should stay within.
TARGETS = {
    "adjacency": ("RMSE of A", 0.008),
    "base_rate": ("RMSE of μ", 1.3e-5),
    "decay": ("error of β", 0.05),
}


def measure(method: str, problem: Problem, seed: int, seconds: float) -> dict[str, float]:
    if method in OURS:
        fit = fit_ours(method, problem.train, problem.test, dim=DIM, seed=seed)
    else:
        # The peers have no rule for stopping, so they are allowed their best snapshot.
        fits = fit_peer(
            method, problem.train, problem.test, seconds=seconds, snapshots=3, dim=DIM, decay=DECAY
        )
        fit = max(fits, key=lambda fit: fit.score)
    errors = problem.errors(fit.model) if fit.model else {}
    if method == "adm4":
        del errors["decay"]
    loss = score(problem.truth, problem.test) - fit.score
    return {"score": fit.score, "loss": loss, "seconds": fit.seconds, **errors}


def allowance(method: str, options: argparse.Namespace) -> tuple[int, float]:
    """Seeds, and CPU seconds for each. Our solvers stop by their own rule."""
    if method in OURS:
        return options.seeds, math.inf
    if method == "nhp":
        return options.neural_seeds, options.neural_seconds
    return options.peer_seeds, options.peer_seconds


def row(runs: list[dict[str, float]]) -> list[str]:
    middle = {key: statistics.median(run[key] for run in runs) for key in runs[0]}
    formats = {"score": ".3f", "loss": ".3f", "base_rate": ".2e", "decay": ".3f", "adjacency": ".4f"}
    cells = [format(middle[key], spec) if key in middle else "" for key, spec in formats.items()]
    return [str(len(runs)), *cells, number(middle["seconds"])]


def main(options: argparse.Namespace) -> None:
    title = "Recovery reversed" if options.reverse else "Recovery"
    for setting in options.settings:
        for method in options.methods:
            runs = []
            seeds, seconds = allowance(method, options)
            for seed in range(seeds):
                problem = SETTINGS[setting].problem(seed, reverse=options.reverse)
                runs.append(measure(method, problem, seed, seconds))
            keep(f"{title}-{setting}-{method}", runs)
            note(f"{setting}, {method}: {' '.join(row(runs))}")
    rows, targets = [], Table(f"{title} by the default solver")
    for setting in SETTINGS:
        found = {method: kept(f"{title}-{setting}-{method}") for method in METHODS}
        rows += [[setting, METHODS[method], *row(runs)] for method, runs in found.items() if runs]
        for key, (name, bound) in TARGETS.items() if found["em"] else ():
            targets.add(f"{setting}: {name}", median([run[key] for run in found["em"]]), at_most=bound)
    errors = [TARGETS[key][0] for key in ("base_rate", "decay", "adjacency")]
    publish(title, markdown(["graph", "method", "seeds", "held-out", "below truth", *errors, "CPU s"], rows))
    if targets.rows:
        targets.finish()
