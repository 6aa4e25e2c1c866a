"""Whether the first test of a link has the size that it claims, and whether the weights' intervals cover.

Every pair of entities is tested, on the events that the model was fitted to.
"""

import warnings

import numpy as np

import lazymhp
from lazymhp import Events, Model

from .harness import Table
from .options import parser, positive
from .terms.truths import PLANTED_WEIGHT, Link, noise, planted

LEVELS = (1e-2, 1e-3)
FITS = {
    "plain": {},
    "five timescales": {"timescales": 5},
    "clock and pairs": {"terms": "clock,pairs", "timescales": 3, "factor_level": 0.2, "pair_price": 1},
}


def every_link(model: Model, events: Events) -> dict[Link, dict[str, float]]:
    rows = lazymhp.influence(model, events=events, top=model.n_entities**2).to_pylist()
    return {(row["source"], row["target"]): row for row in rows}


def add_sizes(table: Table, label: str, p_values: list[float], pairs: int) -> None:
    for level in LEVELS:
        found = np.count_nonzero(np.array(p_values) <= level)
        table.add(
            f"{label}: absent links with p ≤ {level} ÷ those allowed", found / (level * pairs), at_most=1.2
        )


def in_noise(table: Table, fit: str, seeds: range) -> None:
    p_values, pairs = [], 0
    for events in (noise(kind, seed) for kind in ("flat", "rhythm") for seed in seeds):
        p_values += [
            row["p_value"] for row in every_link(lazymhp.train(events, **FITS[fit]), events).values()
        ]
        pairs += events.n_entities * (events.n_entities - 1)
    add_sizes(table, f"{fit}, noise", p_values, pairs)


def in_networks(table: Table, fit: str, seeds: range, entities: int) -> None:
    p_values, is_covered = [], []
    for events, links in (planted(seed, events=300 * entities, entities=entities) for seed in seeds):
        for link, row in every_link(lazymhp.train(events, **FITS[fit]), events).items():
            if link in links:
                is_covered.append(row["weight_low"] <= PLANTED_WEIGHT <= row["weight_high"])
            else:
                p_values.append(row["p_value"])
    label = f"{fit}, planted, {entities} entities"
    add_sizes(table, label, p_values, len(seeds) * entities * (entities - 3))
    table.add(f"{label}: intervals that cover", 100 * np.mean(is_covered), unit="%", at_least=90, at_most=99)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lazymhp.LazyMHPWarning)
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--seeds", type=positive, default=5, metavar="N", help="of each kind of data (5)")
    seeds, table = range(flags.parse_args().seeds), Table("The size of the link test")
    for fit in FITS:
        in_noise(table, fit, seeds)
        for entities in (20, 100):
            in_networks(table, fit, seeds, entities)
    table.finish()
