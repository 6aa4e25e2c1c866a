"""The links that the report lists and draws."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import strongest_links
from ...scoring.alignment import Aligned
from ..evidence.significance import USUAL_FDR, LinkEvidence

LINKS_LISTED = 15


def strongest_rows(
    model: Model, names: pa.Array, aligned: Aligned | None, top: int, threads: int
) -> tuple[list[dict[str, Any]], dict[str, float] | None]:
    """Return the `top` links as rows, and `LinkEvidence.summary` of all links (None without events).

    Those that pass come first, and each group is ordered by weight.
    """
    adjacency = Adjacency(model)
    links, summary = strongest_links(adjacency, top), None
    order = np.arange(len(links.weight))
    columns = {"passes": np.full(len(order), None)}
    if aligned is not None and len(order):
        evidence = LinkEvidence(adjacency, aligned, links, threads)
        links, passes, summary = evidence.links, evidence.passes(USUAL_FDR), evidence.summary(USUAL_FDR)
        order = np.lexsort((-links.weight, ~passes))[: len(order)]
        columns = evidence.columns(order) | {"passes": passes[order]}
    cells = {
        "source": [names[row].as_py() for row in links.source[order]],
        "target": [names[row].as_py() for row in links.target[order]],
        **{name: column.tolist() for name, column in (columns | {"weight": links.weight[order]}).items()},
    }
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)], summary
