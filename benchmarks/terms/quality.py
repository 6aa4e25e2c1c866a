"""What `--terms auto` finds: nothing in noise, the links that are there, and better scores on real data.

The known networks are looked for in a folder `networks` beside that of --data.
"""

import argparse
import warnings
from pathlib import Path

import lazymhp as library
from lazymhp import Events

from ..datasets import NETWORKS, SKIPPED, WINDOWS, event_table, has_set, known_network
from ..fits import trained
from ..harness import Table, median
from ..options import parser, positive
from .truths import NOISES, Link, as_table, noise, planted

# A slow prototype's best held-out log-likelihood per event, and hits@10.
PROTOTYPE = {
    "spid": (-4.523, 0.45),
    "memetracker2008": (-9.358, 0.28),
    "memetracker2011": (-9.096, 0.44),
    "twitter": (-13.618, 0.27),
    "mathoverflow": (-21.508, 0.12),
    "collegemsg": (-13.941, 0.17),
}


def break_even(events: Events, links: set[Link], *flags: object) -> float:
    return (
        library.evaluate(trained(events, *flags)[0], events, network=as_table(links)).network_break_even or 0
    )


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
        found = [break_even(events, links, "--terms", terms) for events, links in map(planted, seeds)]
        table.add(
            f"planted network, --terms {terms}: break-even",
            median(found),
            at_least=0.95 if terms == "auto" else None,
        )
    for name in NETWORKS:
        if (known := known_network(data, name)) is None:
            table.add(f"{name}: break-even", SKIPPED)
            continue
        events, links = known
        plain, auto = (
            median([break_even(events, links, "--terms", terms, "--seed", seed) for seed in seeds])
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
    warnings.simplefilter("ignore", library.LazyMHPWarning)
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--seeds", type=positive, default=3, metavar="N", help="of each fit (3)")
    main(flags.parse_args())
