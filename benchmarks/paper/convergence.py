"""Held-out likelihood against CPU time on memetracker2011, as results/likelihood-time.png."""

import argparse
import itertools

import numpy as np

import lazymhp
from lazymhp import Events

from ..charts import chart
from ..datasets import SKIPPED, event_table, has_set
from ..harness import RESULTS, hardware, keep, kept, markdown, note, number, publish
from .methods import METHODS, PEERS, SOLVERS, Fit, fit_ours, fit_peer

NAME, DIM = "memetracker2011", 50
TITLE = "Likelihood against time"
_DEFAULT_EPOCHS = 200


def most_frequent(train: Events, test: Events, count: int) -> tuple[Events, Events]:
    """Both sides with only the commonest entities of training, and the sequences that have one of them."""
    order = np.argsort(-np.bincount(train.entity), kind="stable")[:count]
    names = set(train.entity_names.take(order).to_pylist())

    def cut(events: Events) -> Events:
        is_kept = np.array([name in names for name in events.entity_names.to_pylist()])
        events = events.select(events=is_kept[events.entity])
        return events.select(sequences=events.lengths() > 0)

    return cut(train), cut(test)


def our_curve(solver: str, train: Events, test: Events, seconds: float, timescales: int = 1) -> list[Fit]:
    """Separate runs of 1, 2, 4... epochs, up to the default's 200 or the cap."""
    fit_ours(solver, train, test, dim=DIM, epochs=1)  # takes the imports off the clock
    fits = (
        fit_ours(solver, train, test, dim=DIM, timescales=timescales, epochs=n)
        for n in [1, 2, 4, 8, 16, 32, 64, _DEFAULT_EPOCHS]
    )
    return list(itertools.takewhile(lambda fit: fit.seconds <= seconds, fits))


def without_once(chosen: Fit, train: Events, test: Events) -> tuple[float, float]:
    """The seconds and the score of the settings that `auto` chose, if entities may repeat."""
    assert chosen.model is not None
    terms = [name for name in chosen.model.terms if name != "once"]
    fit = fit_ours(
        "em", train, test, dim=DIM, **chosen.model.metadata["choice"]["settings"] | {"terms": terms}
    )
    return fit.seconds, fit.score


def main(options: argparse.Namespace) -> None:
    if not has_set(options.data, NAME):
        publish(TITLE, SKIPPED)
        return
    sides = (lazymhp.read_events(event_table(options.data, NAME, side)) for side in ("train", "test"))
    train, test = most_frequent(*sides, options.entities)
    reference = lazymhp.train(train, dim=DIM, threads=1)
    piece = f"convergence-{options.entities}-{options.curve_seconds:g}"
    for method in options.methods:
        if method in SOLVERS:
            fits = our_curve(method, train, test, options.curve_seconds)
        elif method == "auto":
            fits = [fit_ours(method, train, test, dim=DIM)]
            keep(f"{piece}-repeating", [without_once(fits[0], train, test)])
        else:
            given = {"dim": DIM, "decay": float(reference.decays[0])}
            fits = fit_peer(method, train, test, seconds=options.curve_seconds, snapshots=8, **given)
        if fits[-1].finer_score is not None:
            keep(f"{piece}-finer", fits[-1].finer_score)
        keep(f"{piece}-{method}", [(fit.seconds, fit.score) for fit in fits])
        note(f"{method}: " + ", ".join(f"{fit.score:.3f} at {number(fit.seconds)} s" for fit in fits))
    if "em" in options.methods:
        fits = our_curve("em", train, test, options.curve_seconds, timescales=3)
        keep(f"{piece}-em3", [(fit.seconds, fit.score) for fit in fits])
    names = {"em3": "lazymhp, EM, three timescales", "repeating": "lazymhp, its terms but `once`", **METHODS}
    curves = {label: curve for method, label in names.items() if (curve := kept(f"{piece}-{method}"))}
    poisson = lazymhp.evaluate(reference, test).baseline_log_likelihood_per_event
    labels = {"xlabel": "CPU seconds", "ylabel": "held-out log-likelihood per event"}
    with chart(RESULTS / "likelihood-time.png", xscale="log", **labels) as axes:
        for label, curve in curves.items():
            axes.plot(
                *zip(*curve, strict=True), "s--" if label in PEERS.values() else "o-", label=label, ms=4
            )
        # The first steps of some methods are far worse, and would flatten the rest.
        highest = max(score for curve in curves.values() for _, score in curve)
        axes.set_ylim(highest - 2.5, highest + 0.1)
    rows = []
    for label, curve in curves.items():
        seconds, best = max(curve, key=lambda point: point[1])
        rows.append([label, f"{best:.3f}", number(seconds), f"{curve[-1][1]:.3f}", number(curve[-1][0])])
    table = markdown(["method", "best", "after CPU s", "last", "after CPU s"], rows)
    about = f"Trained on {train}, scored on {test}. A Poisson process scores {poisson:.3f}."
    if (finer := kept(f"{piece}-finer")) is not None:
        about += f" With ten times the nodes in its integral, the neural process ends at {finer:.4f}."
    publish(TITLE, f"{table}\n\n{about}\n{hardware()}")
