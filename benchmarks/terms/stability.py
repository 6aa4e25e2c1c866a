"""The links that pass their test after `--terms auto` must not depend on the seed.

`--terms auto` starts its final fit almost where its trials did. So the overlap is also measured for the
chosen flags from wholly different starts, which shows how much the local optimum matters.
"""

import warnings
from itertools import combinations

from lazymhp_cli.terms import as_flags

import lazymhp as library
from lazymhp import Events, Model

from ..datasets import SKIPPED, event_table, has_set
from ..fits import trained
from ..harness import Table
from ..options import parser
from .truths import Link

SEEDS = {"spid": 10, "collegemsg": 5, "twitter": 5}
FDR = 0.05


def passing_links(model: Model, events: Events) -> set[Link]:
    links = library.influence(model, events=events, fdr=FDR).to_pylist()
    return {(link["source"], link["target"]) for link in links}


def least_overlap(sets: list[set[Link]]) -> float:
    """The smallest Jaccard index of any two sets. Two empty sets are equal, and count as 1."""
    return min(len(a & b) / len(a | b) if a | b else 1.0 for a, b in combinations(sets, 2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", library.LazyMHPWarning)
    options, table = parser(__doc__, repeats=False).parse_args(), Table("Passing links, from seed to seed")
    for name, seeds in SEEDS.items():
        if not has_set(options.data, name):
            table.add(name, SKIPPED)
            continue
        events = library.read_events(event_table(options.data, name, "train", "test"))
        models = [trained(events, "--terms", "auto", "--seed", seed)[0] for seed in range(seeds)]
        found = [passing_links(model, events) for model in models]
        table.add(f"{name}: links that pass with all {seeds} seeds", len(set.intersection(*found)))
        table.add(f"{name}: the least overlap of two seeds (Jaccard)", least_overlap(found), at_least=0.7)
        flags = as_flags(models[0].metadata["choice"]["settings"]).split()
        found = [passing_links(trained(events, *flags, "--seed", seed)[0], events) for seed in range(seeds)]
        table.add(f"{name}: the same for the chosen flags, from different starts", least_overlap(found))
    table.finish()
