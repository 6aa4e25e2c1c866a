"""Whether passing links and the verdict rest on timing, in realistic scenarios and in placebos."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import lazymhp
from lazymhp import Events
from lazymhp.analysis.evidence.link_gain import LINKS_TELL

from .datasets import SKIPPED, WINDOWS, event_table, has_set
from .fits import trained
from .harness import Table
from .options import parser, positive
from .terms.scenarios import group_news, mutual, scenario
from .terms.truths import Link, placebo

SIZES = (20_000, 50_000)
SCENARIOS: dict[str, Callable[..., tuple[Events, set[Link]]]] = {
    **{name: partial(scenario, name) for name in ("topics", "both", "adopters")},
    "group news": group_news,
}
WITH_ORDER = ("twitter", "memetracker2008")


def passing(events: Events, terms: str) -> dict[Link, str]:
    """Each passing link's direction."""
    rows = lazymhp.influence(trained(events, "--terms", terms)[0], events=events, fdr=0.05).to_pylist()
    return {(row["source"], row["target"]): row["direction"] for row in rows}


def in_scenario(table: Table, terms: str, name: str, seeds: range) -> None:
    """Shared news cannot be told from mutual influence, so there only the links that lead count."""
    labels = {"leads"} if name == "group news" else {"leads", "together"}
    true, false, unfounded = [], [], []
    for size in SIZES:
        for seed in seeds:
            (events, links), (unlinked, _) = (
                SCENARIOS[name](seed, planted, size) for planted in (True, False)
            )
            found = {link for link, label in passing(events, terms).items() if label in labels}
            true.append(100 * len(found & links) / len(links))
            false.append(100 * len(found - links) / max(len(found), 1))
            unfounded.append(sum(label in labels for label in passing(unlinked, terms).values()))
    label = f"--terms {terms}, {name}"
    table.add(f"{label}: fewest true links found", min(true), unit="%", at_least=90)
    table.add(f"{label}: most false among those found", max(false), unit="%", at_most=8)
    table.add(f"{label}: most links found without influence", max(unfounded), at_most=2)


def with_mutual_links(table: Table, terms: str, seeds: range) -> None:
    together = [
        100 * sum(labels.get(link) == "together" for link in links) / len(links)
        for events, links in map(mutual, seeds)
        for labels in [passing(events, terms)]
    ]
    table.add(
        f"--terms {terms}, mutual links: fewest that pass as together", min(together), unit="%", at_least=90
    )


def on_real_data(table: Table, terms: str, data: Path, name: str, seeds: range) -> None:
    """The first fit is to the data as it is, and the others are to its placebos."""
    real = [lazymhp.read_events(event_table(data, name, side)) for side in ("train", "test")]
    links, verdicts = [], []
    for train, test in [real, *([placebo(side, seed) for side in real] for seed in seeds)]:
        model = trained(train, "--terms", terms)[0]
        links.append(lazymhp.influence(model, events=train, fdr=0.05))
        verdicts.append(lazymhp.evaluate(model, test))
    label, has_order = f"--terms {terms}, {name}", name in WITH_ORDER
    is_credited = [int(one.link_verdict == LINKS_TELL) for one in verdicts]
    table.add(f"{label}: links that pass", len(links[0]), at_least=200 if has_order else None)
    table.add(
        f"{label}: events that they carry", 100 * float(links[0].schema.metadata[b"passing_share"]), unit="%"
    )
    table.add(
        f"{label}: timing gain",
        verdicts[0].timing_gain_per_event or 0,
        unit=f"± {verdicts[0].timing_gain_error:.3f}",
    )
    table.add(f"{label}: the verdict credits the timing", is_credited[0], at_least=1 if has_order else None)
    table.add(f"{label}, placebos: most links that pass", max(map(len, links[1:])), at_most=3)
    table.add(f"{label}, placebos: verdicts that credit the timing", sum(is_credited[1:]), at_most=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lazymhp.LazyMHPWarning)
    flags = parser(__doc__, repeats=False)
    flags.add_argument(
        "--seeds", type=positive, default=2, metavar="N", help="of each scenario and placebo (2)"
    )
    options, table = flags.parse_args(), Table("Links that survive a placebo")
    seeds = range(1, 1 + options.seeds)
    for terms in ("none", "auto"):
        for name in SCENARIOS:
            in_scenario(table, terms, name, seeds)
        with_mutual_links(table, terms, seeds)
        for name in WINDOWS:
            if has_set(options.data, name):
                on_real_data(table, terms, options.data, name, seeds)
            else:
                table.add(f"--terms {terms}, {name}", SKIPPED)
    table.finish()
