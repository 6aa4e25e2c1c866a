"""The influence matrix of the most prominent entities, with its rows and its columns clustered."""

from typing import Any

import numpy as np

from ...columns.arrays import take_names
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import largest
from .entities import Entities
from .wording import shown

# What fits legibly in one figure.
MOST_ENTITIES = 50
_MOST_FACTORS = 8
_MOST_CLUSTERS = 6


def influence_matrix(model: Model, entities: Entities) -> dict[str, Any]:
    """The data of the heatmap, with the entities in order of prominence.

    `rows` and `columns` list each entity with its cluster, in the order in which they are drawn.
    """
    chosen = largest(entities.prominence, MOST_ENTITIES)
    adjacency = Adjacency(model)
    # In events among these entities, so that no factor's arbitrary scale shows.
    drives, responds = adjacency.flows_among(chosen)
    factor_order = largest(drives.sum(axis=0), model.dim)
    factors = factor_order[drives.sum(axis=0)[factor_order] > 0][:_MOST_FACTORS]
    return {
        "names": [shown(name) for name in take_names(model.entity_names, chosen).to_pylist()],
        "weights": rounded(adjacency.block(chosen, chosen)),
        "factors": factors.tolist(),
        "drives": rounded(drives[:, factors]),
        "responds": rounded(responds[:, factors]),
        "rows": _clustered(responds[:, factor_order]),
        "columns": _clustered(drives[:, factor_order]),
    }


def _clustered(weights: np.ndarray) -> list[tuple[int, int]]:
    """Each entity and its cluster, by Ward's method on their mixes of factors.

    Clusters go in the order of their main factors, which puts the strong blocks along the diagonal.
    """
    from scipy.cluster import hierarchy

    if len(weights) < 3:
        return [(entity, 0) for entity in range(len(weights))]
    totals = weights.sum(axis=1, keepdims=True)
    mixes = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
    distances = np.linalg.norm(np.sqrt(mixes)[:, None] - np.sqrt(mixes), axis=2)
    tree = hierarchy.linkage(distances[np.triu_indices(len(mixes), 1)], "ward", optimal_ordering=True)
    count = max(1, min(_MOST_CLUSTERS, weights.shape[1], len(weights) // 4))
    cluster = hierarchy.fcluster(tree, count, "maxclust")
    main_factor = {label: int(mixes[cluster == label].sum(axis=0).argmax()) for label in set(cluster)}
    leaves = hierarchy.leaves_list(tree)
    order = sorted(leaves, key=lambda entity: (main_factor[cluster[entity]], cluster[entity]))
    return [(int(entity), int(cluster[entity])) for entity in order]


def rounded(table: np.ndarray) -> list[list[float]]:
    return [[float(f"{value:.4g}") for value in row] for row in table]
