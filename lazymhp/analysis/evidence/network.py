"""A model's links against a known network, without ever holding all pairs."""

from typing import Any

import numpy as np

from ...columns.arrays import find_names
from ...data.links import read_links
from ...errors import LazyMHPError, warn
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import strongest_links
from ...system.units import plural
from ...terms.roles.links import link_keys

_MOST_PAIRS = 4_000_000  # beyond this many pairs the AUC is sampled, which trades its precision for time
_PAIRS_AT_ONCE = 1 << 18
_TIE = 1e-12  # weights within this relative difference are equal but for rounding


def score_network(model: Model, network: Any, seed: int) -> dict[str, Any]:
    """Return the `network_` fields of an `Evaluation`. A true link of an unknown entity has weight 0."""
    label, *names = read_links(network)
    sources, targets = (find_names(column, model.entity_names) for column in names)
    is_known, adjacency = (sources >= 0) & (targets >= 0), Adjacency(model)
    if not is_known.any():
        raise LazyMHPError(
            f"{label}: no link joins two entities of the model, whose names are like "
            f"{model.entity_names[0].as_py()!r}. Check that both name them alike."
        )
    if not is_known.all():
        warn(
            f"{label}: {plural(int(np.sum(~is_known)), 'link')} of entities that the model never saw count "
            "as missed."
        )
    keys, weights = link_keys(targets[is_known], sources[is_known]), np.zeros(len(sources))
    weights[is_known] = adjacency.weights(targets[is_known], sources[is_known])
    strongest = strongest_links(adjacency, len(weights))
    recovered = np.isin(link_keys(strongest.target, strongest.source), keys).sum()
    return {
        "network_auc": _auc(adjacency, np.sort(keys), np.sort(weights), seed),
        "network_break_even": float(recovered / len(weights)),
        "network_links": len(weights),
    }


def _auc(adjacency: Adjacency, keys: np.ndarray, weights: np.ndarray, seed: int) -> float | None:
    """The chance that a true link outweighs another pair. A tie counts half."""
    size, random, halves, others = adjacency.size, np.random.default_rng(seed), 0, 0
    for first in range(0, min(size**2, _MOST_PAIRS), _PAIRS_AT_ONCE):
        if size**2 <= _MOST_PAIRS:
            targets, sources = np.divmod(np.arange(first, min(first + _PAIRS_AT_ONCE, size**2)), size)
        else:
            targets, sources = random.integers(size, size=(2, _PAIRS_AT_ONCE))
        drawn = link_keys(targets, sources)
        is_other = (targets != sources) & (np.append(keys, -1)[np.searchsorted(keys, drawn)] != drawn)
        found = adjacency.weights(targets[is_other], sources[is_other])
        below = np.searchsorted(weights, found * (1 - _TIE))
        up_to = np.searchsorted(weights, found * (1 + _TIE), "right")
        halves, others = halves + int(np.sum(2 * len(weights) - below - up_to)), others + len(found)
    return halves / (2 * len(weights) * others) if others else None
