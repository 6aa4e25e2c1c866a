"""Whether the answers hold: tested links, the link gain, forecasts, and who is next (docs/evidence.md)."""

import statistics
import warnings
from pathlib import Path

import numpy as np

import lazymhp
from lazymhp import Events, Model

from .datasets import SKIPPED, WINDOWS, event_table, has_set, known_network
from .fits import trained
from .harness import Table
from .options import parser
from .terms.truths import NOISES, Link, bursts, noise, planted, shuffled

TERM_CLASSES = {"plain": ("--terms", "none"), "auto": ("--terms", "auto")}
SEEDS = range(5)
LINKED = ("twitter", "memetracker2008", "memetracker2011")


def passing(model: Model, events: Events) -> set[Link]:
    found = lazymhp.influence(model, events=events, fdr=0.05)
    return set(zip(found["source"].to_pylist(), found["target"].to_pylist(), strict=True))


def tested_links(table: Table, kind: str, data: Path | None) -> None:
    noises = (noise(name, seed) for name in NOISES for seed in SEEDS)
    false = sum(len(passing(trained(events, *TERM_CLASSES[kind])[0], events)) for events in noises)
    table.add(f"{kind}, 20 sets of noise: links that pass", false, at_most=3)
    networks = {f"planted, {count} entities": planted(0, entities=count) for count in (600, 20, 5)}
    for name, known in (networks | {"kronecker": known_network(data, "kronecker")}).items():
        if known is None:
            table.add(f"{kind}, {name}", SKIPPED)
            continue
        events, links = known
        found = passing(trained(events, *TERM_CLASSES[kind])[0], events)
        is_small, is_planted = events.n_entities <= 20, name in networks
        least = (80 if is_small else 90) if is_planted else None
        table.add(
            f"{kind}, {name}: true links found",
            100 * len(found & links) / len(links),
            unit="%",
            at_least=least,
        )
        if is_small:
            table.add(f"{kind}, {name}: false links", len(found - links), at_most=2)
        else:
            share = 100 * len(found - links) / max(len(found), 1)
            table.add(
                f"{kind}, {name}: false among those found",
                share,
                unit="%",
                at_most=10 if is_planted else None,
            )


def gain_in_errors(model: Model, events: Events) -> float:
    score = lazymhp.evaluate(model, events)
    return (score.link_gain_per_event or 0) / max(score.link_gain_error or 0, 1e-9)


def gain_in_noise(table: Table, kind: str, sets: list[str], data: Path | None) -> None:
    def held_out_gain(events: Events) -> float:
        train, test = lazymhp.split_events(events)
        return gain_in_errors(trained(train, *TERM_CLASSES[kind])[0], test)

    table.add(
        f"{kind}, bursts: highest link gain ÷ its error",
        max(held_out_gain(bursts(seed)) for seed in SEEDS),
        at_most=2,
    )
    if data is not None:
        gains = [
            held_out_gain(shuffled(lazymhp.read_events(event_table(data, name, "train", "test"))))
            for name in sets
        ]
        table.add(f"{kind}, shuffled public sets: highest link gain ÷ its error", max(gains), at_most=2)


def on_real_data(table: Table, kind: str, sets: list[str], data: Path) -> None:
    ratios = []
    for name in sets:
        train, test = (lazymhp.read_events(event_table(data, name, side)) for side in ("train", "test"))
        model = trained(train, *TERM_CLASSES[kind])[0]
        score = lazymhp.evaluate(model, test, forecast=True, calibrate=train).as_dict()
        gain, error = score["link_gain_per_event"], score["link_gain_error"]
        table.add(f"{kind}, {name}: link gain", gain, unit=f"± {error:.3f}")
        if name in LINKED:
            table.add(f"{kind}, {name}: link gain ÷ its error", gain / error, at_least=2)
        ratios.append(score["forecast_msle"] / score["baseline_forecast_msle"])
        table.add(f"{kind}, {name}: calibrated forecast's error ÷ the regression's", ratios[-1], at_most=1.05)
        table.add(
            f"{kind}, {name}: its coverage",
            100 * score["forecast_coverage"],
            unit="%",
            at_least=85,
            at_most=97,
        )
    table.add(f"{kind}: geometric mean of those errors", statistics.geometric_mean(ratios), at_most=0.9)


def who_is_next(table: Table, kind: str, data: Path) -> None:
    events = lazymhp.read_events(event_table(data, "twitter", "train", "test"))
    place = np.argsort(np.argsort(events.time[events.offsets[:-1]], kind="stable")) / events.n_sequences
    model = trained(events.select(sequences=place < 0.8), *TERM_CLASSES[kind])[0]
    hits = lazymhp.evaluate(model, events.select(sequences=place >= 0.9), next=True).next_hits_at_10 or 0
    table.add(f"{kind}, twitter: next_hits_at_10", hits, at_least=0.28 if kind == "auto" else None)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lazymhp.LazyMHPWarning)
    data, table = parser(__doc__, repeats=False).parse_args().data, Table("Accuracy")
    sets = [name for name in WINDOWS if has_set(data, name)]
    for kind in TERM_CLASSES:
        tested_links(table, kind, data)
        gain_in_noise(table, kind, sets, data)
        if sets:
            on_real_data(table, kind, sets, data)
        else:
            table.add(f"{kind}, public sets", SKIPPED)
        if "twitter" in sets:
            who_is_next(table, kind, data)
    table.finish()
