"""Thirty nights of warm starts on growing data, against one cold run.

python -m benchmarks.nights train.parquet test.parquet
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import lazymhp
from lazymhp.columns.arrays import find_names


def night_shares(nights: int) -> np.ndarray:
    """Of all events: at the first fit, and on each night after it."""
    return np.linspace(0.4, 1, nights + 1)


def up_to(events: lazymhp.Events, share: float) -> lazymhp.Events:
    """The events as they stood when this share of them had happened."""
    if share >= 1:
        return events
    cut = float(np.quantile(events.time, share))
    has_begun = np.zeros(events.n_sequences, bool)
    has_begun[events.for_each_event(np.arange(events.n_sequences))[events.time <= cut]] = True
    early = events.select(events=events.time <= cut, sequences=has_begun)
    return replace(early, end=np.minimum(early.end, cut))


def median_cosines(old: lazymhp.Model, new: lazymhp.Model) -> list[float]:
    """Between the old entities' vectors in the two models: susceptibility, then influence."""
    rows, medians = find_names(old.entity_names, new.entity_names), []
    for side in ("susceptibility", "influence"):
        before, after = getattr(old, side).astype(float), getattr(new, side)[rows].astype(float)
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        medians.append(float(np.median(np.vecdot(before, after) / lengths)))
    return medians


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("train")
    parser.add_argument("test")
    for name, default in (("nights", 30), ("epochs", 10), ("dim", 50), ("timescales", 1), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", lazymhp.LazyMHPWarning)
    events, test = lazymhp.read_events(options.train), lazymhp.read_events(options.test)
    shared = {name: getattr(options, name) for name in ("dim", "timescales", "seed", "threads")}

    first, *later = night_shares(options.nights)
    model, cosines = lazymhp.train(up_to(events, first), **shared), []
    for share in later:
        old, model = model, lazymhp.train(up_to(events, share), init=model, epochs=options.epochs, **shared)
        cosines.append(median_cosines(old, model))
    warm, cold = (
        lazymhp.evaluate(fitted, test).log_likelihood_per_event
        for fitted in (model, lazymhp.train(events, **shared))
    )
    susceptibility, influence = np.min(cosines, axis=0)
    print(f"held-out log-likelihood: warm {warm:.3f}, cold {cold:.3f}, difference {warm - cold:+.3f}")
    print(f"least median cosine of any night: susceptibility {susceptibility:.4f}, influence {influence:.4f}")


if __name__ == "__main__":
    main()
