"""How often the intervals of `bootstrap` cover the truth in simulated data sets (docs/intervals.md)."""

import argparse
import math
import statistics
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import lazymhp
from lazymhp import Events, Model
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.terms.combination import Terms
from lazymhp.terms.marks import Marks
from lazymhp.terms.once import Once
from lazymhp.terms.place import Place
from lazymhp.terms.sizes import Sizes

from .harness import Table
from .terms.truths import DURATION, planted

Truth = dict[str, float]
FIRST_SEED = 1000  # the allowance for bias was calibrated on lower ones
LEAST_COVERED = 34 / 40
LARGE = 40  # times as many sequences as a data set has, in which the true shares are counted


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class Case(NamedTuple):
    """`draw(seed, scale)` makes a data set, `scale` times the usual size, and `options` go to `train`."""

    draw: Callable[[int, int], Events]
    truth: Callable[[Events], Truth]
    options: dict[str, Any]


def simulated(model: Model, sequences: int, duration: float = 168, **options: Any) -> Case:
    def draw(seed: int, scale: int) -> Events:
        return lazymhp.simulate(model, sequences=scale * sequences, duration=duration, seed=seed)

    return Case(draw, lambda events: true_values(model, events), options)


def true_values(model: Model, events: Events) -> Truth:
    """The figures of the true model, with the shares counted on so many events that chance hardly moves them.

    A fit's multipliers average 1 over the events, and their scale is in its weights. The true ones follow.
    """
    causes = lazymhp.attribute(model, events, candidates=1)
    share = 1 - float(np.mean(causes["background_probability"].to_numpy()))
    multipliers, weights = model.terms.multipliers(model.timescales)[:, 0], model.self_excitation[0]
    mean = multipliers[model.terms.classes_of(events)].mean()
    if model.terms.once or model.terms.sizes:
        inside = -np.expm1(-model.decays[0] * (events.for_each_event(events.end) - events.time))
        ratio = share / inside.mean()
    else:
        ratio = mean * np.abs(np.linalg.eigvals(model.adjacency())).max()
    parts = weights / weights.sum() if model.timescales > 1 else np.ones(1)  # then there is one entity
    delay = brentq(lambda t: parts @ np.exp(-model.decays * t) - 0.5, 0, 1 / model.decays.min())
    truth = {"branching_ratio": ratio, "median_delay": delay, "triggered_share": share}
    term = model.terms.marks or model.terms.place
    names = [f"multiplier: {name}" for name in term.class_names()] if term else []
    return truth | dict(zip(names, multipliers / mean, strict=False))


def network(entities: int, events: int, **options: Any) -> Case:
    """Every event has half a child, two hours later on average. The windows' ends cut off a few."""
    kept = 0.5 / (1 - 0.5) * (1 - 2 / (1 - 0.5) / DURATION)  # descendants of a background event
    truth = {"branching_ratio": 0.5, "median_delay": 2 * np.log(2), "triggered_share": kept / (1 + kept)}
    return Case(lambda seed, _: planted(seed, events, entities)[0], lambda _: truth, options)


def one_entity(weights: list[float], decays: list[float]) -> Model:
    return Model(
        entity_names=["x"],
        base_rate=np.ones(1),
        self_excitation=np.array([weights]),
        susceptibility=np.zeros((1, 1)),
        influence=np.zeros((1, 1)),
        decays=np.array(decays),
        factor_timescale=np.zeros(1, np.int32),
    )


def communities(entities: int, scale: float = 1.0, **terms: Any) -> Model:
    """The model of `lazymhp simulate`, with its weights scaled, and with these terms."""
    model = community_model(entities, 0)
    repeats = scale * model.self_excitation * ("once" not in terms)
    return replace(model, influence=scale * model.influence, self_excitation=repeats, terms=Terms(**terms))


def cases() -> dict[str, Case]:
    shares, multipliers = np.array([0.6, 0.3, 0.1, 0]), np.array([[0.5], [1.0], [4.0], [1.0]])
    marks = Marks(multipliers, ["small", "medium", "large"], np.empty(0), shares, np.empty((0, 1)))
    place = Place(np.array([[2.0], [1.5], [1.2], [1.0], [0.8]]))
    return {
        "default": simulated(communities(200), 2000),
        "sparse": simulated(communities(200), 300),
        "pairs": simulated(communities(50), 500, terms="pairs"),
        "auto": simulated(communities(24), 400, terms="auto"),
        "network": network(5, 6000, terms="clock", dim=5),
        "network-auto": network(20, 10_000, terms="auto"),
        "network-100": network(100, 10_000, terms="auto"),
        "network-plain": network(5, 6000),  # of the wrong form, as it lacks the background's rhythm
        "stream": simulated(one_entity([0.6], [2.0]), 1, 2000),
        "two-delays": simulated(one_entity([0.4, 0.3], [10.0, 0.5]), 1, 2000, timescales=2, dim=2),
        "sizes": simulated(communities(24, 0.4, sizes=Sizes(10.0)), 500, terms="sizes", dim=8),
        "once": simulated(communities(60, once=Once()), 500, terms="once"),
        "marks": simulated(communities(24, 0.6, marks=marks), 500, terms="marks"),
        "place": simulated(communities(24, 0.6, place=place), 500, terms="place"),
    }


def intervals(case: Case, seeds: range) -> tuple[dict[str, list[Interval]], float]:
    """Each quantity's interval in each data set, and the median seconds of a call."""
    found, seconds = defaultdict(list), []
    for seed in seeds:
        events = case.draw(seed, 1)
        model, began = lazymhp.train(events, **case.options), time.perf_counter()
        for row in lazymhp.bootstrap(model, events, seed=seed).to_pylist():
            found[row["quantity"]].append(Interval(row["estimate"], row["low"], row["high"]))
        seconds.append(time.perf_counter() - began)
    return found, statistics.median(seconds)


def measure(table: Table, name: str, case: Case, seeds: range) -> None:
    truth, (found, seconds) = case.truth(case.draw(seeds.stop, LARGE)), intervals(case, seeds)
    for quantity, true in truth.items():
        if rows := found.get(quantity):
            covered = sum(row.low <= true <= row.high for row in rows)
            width = statistics.median(row.high - row.low for row in rows)
            bias = statistics.mean(row.estimate for row in rows) - true
            about = f"truth {true:.3f}, bias {bias:+.3f}, width {width:.3f}"
            least = math.ceil(LEAST_COVERED * len(rows))
            table.add(f"{name}, {quantity} ({about})", covered, unit=f"of {len(rows)}", at_least=least)
    table.add(f"{name}: a call", seconds, unit="s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lazymhp.LazyMHPWarning)
    known, reader = cases(), argparse.ArgumentParser(description=__doc__)
    reader.add_argument("cases", nargs="*", metavar="CASE", help=f"some of {', '.join(known)}; default: all")
    reader.add_argument("--sets", type=int, default=40, help="data sets for each case; default: 40")
    given, table = reader.parse_args(), Table("Bootstrap")
    if unknown := set(given.cases) - set(known):
        reader.error(f"no such case: {', '.join(sorted(unknown))}")
    for name in given.cases or known:
        measure(table, name, known[name], range(FIRST_SEED, FIRST_SEED + given.sets))
    table.finish()
