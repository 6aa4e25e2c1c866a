"""Which US states lead the spread of policies, with four factors."""

import argparse

import numpy as np

import lazymhp

from ..datasets import SKIPPED, event_table, has_set
from ..harness import Table, markdown, publish
from .graphs import matrix_of_model
from .methods import SOLVERS, fit_ours

DIM = 4
LEADERS = {"California", "New York"}
# What the paper reads from its model, taken here to mean "among the ten strongest targets".
FOLLOWERS = {
    "New York": {"New Jersey"},
    "Tennessee": {"South Carolina", "Mississippi"},
    "California": {"Oregon", "Washington"},
}


def findings(model: lazymhp.Model) -> tuple[list[str], dict[str, list[str]]]:
    """The states by outgoing influence, and the ten strongest targets of each source in FOLLOWERS."""
    matrix, states = matrix_of_model(model), model.entities
    np.fill_diagonal(matrix, 0)

    def ranked(weights: np.ndarray) -> list[str]:
        return [states[x] for x in np.argsort(-weights)[:10]]

    return ranked(matrix.sum(axis=0)), {name: ranked(matrix[:, states.index(name)]) for name in FOLLOWERS}


def main(options: argparse.Namespace) -> None:
    if not has_set(options.data, "spid"):
        publish("SPID", SKIPPED)
        return
    train, test, whole = (
        lazymhp.read_events(event_table(options.data, "spid", *sides))
        for sides in (["train"], ["test"], ["train", "test"])
    )
    table = Table("SPID")
    for solver in (method for method in options.methods if method in SOLVERS):
        score = fit_ours(solver, train, test, dim=DIM).score
        table.add(f"held-out log-likelihood per event, {solver}", f"{score:.3f}")
    stops = {"default stop": {}, "1,000 epochs": {"epochs": 1000, "tol": 0}}
    for stop, settings in stops.items():
        models = (
            lazymhp.train(whole, dim=DIM, seed=seed, threads=1, **settings) for seed in range(options.seeds)
        )
        found = [findings(model) for model in models]
        counts = {"California and New York lead": sum(set(leaders[:2]) == LEADERS for leaders, _ in found)}
        for source, wanted in FOLLOWERS.items():
            claim = f"{source} reaches {' and '.join(sorted(wanted))}"
            counts[claim] = sum(wanted <= set(targets[source]) for _, targets in found)
        for claim, count in counts.items():
            table.add(f"{claim}, {stop}", f"{count} of {options.seeds} seeds")
    table.finish()
    leaders, targets = found[0]
    rows = [[title, ", ".join(states)] for title, states in {"most outgoing": leaders, **targets}.items()]
    publish("SPID, the top ten with seed 0", markdown(["source", "states"], rows))
