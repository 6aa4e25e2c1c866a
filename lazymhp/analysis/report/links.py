"""The links that the report lists and draws."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import strongest_links
from ...scoring.alignment import Aligned
from ..evidence.significance import link_evidence

LINKS_LISTED = 15
FDR = 0.05  # the customary level; verdict.html quotes it


def leading_links(
    model: Model, names: pa.Array, aligned: Aligned | None, top: int, threads: int
) -> tuple[list[dict[str, Any]], int | None]:
    """Return the `top` links as rows, and how many links pass their test in all (None without events).

    Those that pass come first, and each group is ordered by weight.
    """
    adjacency = Adjacency(model)
    links, evidence, passes = strongest_links(adjacency, top), None, None
    order = np.arange(len(links.weight))
    if aligned is not None and len(order):
        evidence = link_evidence(adjacency, aligned, links, threads)
        links, passes = evidence.links, (evidence.q_value <= FDR) & (evidence.links.weight > 0)
        order = np.lexsort((-links.weight, ~passes))[: len(order)]
    rows = [
        {
            "source": names[links.source[at]].as_py(),
            "target": names[links.target[at]].as_py(),
            "weight": float(links.weight[at]),
            "passes": None if passes is None else bool(passes[at]),
            "children": evidence and float(evidence.expected_children[at]),
            "q_value": evidence and float(evidence.q_value[at]),
        }
        for at in order
    ]
    return rows, None if passes is None else int(passes.sum())
