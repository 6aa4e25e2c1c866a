"""What `--terms auto` finds: nothing in noise, the links that are there, and better scores on real data.

The known networks are looked for in a folder `networks` beside that of --data.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import lazymhp as library
from lazymhp import Events, Model

from ..datasets import SKIPPED, WINDOWS, event_table, has_set
from ..harness import Table, lazymhp, median, run
from ..options import parser, positive
from .truths import NOISES, break_even, noise, planted

# A slow prototype's best held-out log-likelihood per event, and hits@10.
PROTOTYPE = {
    "spid": (-4.523, 0.45),
    "memetracker2008": (-9.358, 0.28),
    "memetracker2011": (-9.096, 0.44),
    "twitter": (-13.618, 0.27),
    "mathoverflow": (-21.508, 0.12),
    "collegemsg": (-13.941, 0.17),
}
NETWORKS = {
    "kronecker.txt.gz": "--start 0 --end 10 --given-first",
    "alarms.csv.gz": "--sequence-col device_id --entity-col alarm_id --time-col start_timestamp",
}


def trained(events: Events, *flags: object) -> tuple[Model, dict[str, Any]]:
    """By the command, with its summary."""
    with tempfile.TemporaryDirectory() as folder:
        events.save(f"{folder}/events")
        summary = run(lazymhp("train", f"{folder}/events", *flags, "-o", f"{folder}/model", "--json")).json()
        return Model.load(f"{folder}/model"), summary


def in_noise(table: Table, seeds: range) -> None:
    for kind in NOISES:
        for terms in ("none", "auto"):
            shares = [trained(noise(kind, seed), "--terms", terms)[1]["triggered_share"] for seed in seeds]
            bound = 5 if terms == "auto" else None
            table.add(
                f"noise, {kind}, --terms {terms}: most called triggered",
                100 * max(shares),
                unit="%",
                at_most=bound,
            )


def in_networks(table: Table, seeds: range, data: Path | None) -> None:
    for terms in ("none", "auto"):
        found = [
            break_even(trained(events, "--terms", terms)[0], links) for events, links in map(planted, seeds)
        ]
        table.add(
            f"planted network, --terms {terms}: break-even",
            median(found),
            at_least=0.95 if terms == "auto" else None,
        )
    for file, flags in NETWORKS.items():
        name = file.partition(".")[0]
        if data is None or not (raw := data.parent / "networks" / file).exists():
            table.add(f"{name}: break-even", SKIPPED)
            continue
        with tempfile.TemporaryDirectory() as folder:
            run(lazymhp("preprocess", raw, *flags.split(), "-o", f"{folder}/events"))
            events = library.read_events(f"{folder}/events")
        rows = map(str.split, raw.with_name(f"{name}.links.tsv").read_text().splitlines()[1:])
        links = {(source, target) for source, target in rows}
        plain, auto = (
            median(
                [break_even(trained(events, "--terms", terms, "--seed", seed)[0], links) for seed in seeds]
            )
            for terms in ("none", "auto")
        )
        table.add(f"{name}, --terms none: break-even", plain)
        table.add(
            f"{name}, --terms auto: break-even", auto, at_least=0.8 if name == "kronecker" else plain.value
        )


def on_real_data(table: Table, seeds: range, data: Path, name: str) -> None:
    train, test, whole = (
        library.read_events(event_table(data, name, *sides))
        for sides in (["train"], ["test"], ["train", "test"])
    )
    models = [trained(train, "--dim", 48, "--terms", "auto", "--seed", seed)[0] for seed in seeds]
    scores = [library.evaluate(model, test, ranking=True, new_only=True) for model in models]
    best, hits = PROTOTYPE[name]
    found = median([score.log_likelihood_per_event - best for score in scores])
    table.add(f"{name}: held-out log-likelihood, less {best}", found, at_least=-0.03)
    table.add(
        f"{name}: hits@10",
        median([score.hits_at_10 or 0 for score in scores]),
        at_least=round(hits - 0.02, 2),
    )
    past, future = library.split_events(whole, by="time")
    auto, plain = (
        library.evaluate(trained(past, *flags)[0], future).log_likelihood_per_event
        for flags in (("--terms", "auto"), ("--timescales", 5, "--prior-strength", 3))
    )
    table.add(f"{name}, split by time: less the score of five plain timescales", auto - plain, at_least=-0.03)


def main(options: argparse.Namespace) -> None:
    table, seeds = Table("What the terms find"), range(options.seeds)
    in_noise(table, seeds)
    in_networks(table, seeds, options.data)
    for name in WINDOWS:
        if has_set(options.data, name):
            on_real_data(table, seeds, options.data, name)
        else:
            table.add(name, SKIPPED)
    table.finish()


if __name__ == "__main__":
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--seeds", type=positive, default=3, metavar="N", help="of each fit (3)")
    main(flags.parse_args())
