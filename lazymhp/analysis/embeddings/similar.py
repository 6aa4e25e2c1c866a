"""The entities most like one."""

import numpy as np
import pyarrow as pa

from ...columns.arrays import take_names, to_arrow
from ...columns.names import entity_row
from ...errors import LazyMHPError
from ...model import Model
from ...scoring.adjacency.operator import row_chunks
from ...scoring.adjacency.strongest import largest
from ...spelling import flag
from ..arguments import check_top
from .vectors import lengths, side_names


def similar(model: Model, name: str, *, side: str = "both", top: int = 10) -> pa.Table:
    """List the entities most like one, by the cosine of their vectors.

    Parameters
    ----------
    model : Model
        The fitted model.
    name : str
        The entity to compare the others with.
    side : {"both", "influence", "susceptibility"}, default "both"
        Compare what entities drive, what they respond to, or both. "both" scales each side to unit length
        before joining them.
    top : int, default 10
        How many entities to list.

    Returns
    -------
    pyarrow.Table
        `entity` and `similarity`, from 0 to 1, the most similar first.
    """
    check_top(top)
    tables = [getattr(model, table) for table in side_names(side)]
    row = entity_row(model.entity_names, name)
    products, nonzero_sides = np.zeros(model.n_entities), np.zeros(model.n_entities)
    for table in tables:
        direction = table[row] / lengths(table[row])
        for rows in row_chunks(model):
            block = table[rows].astype(np.float64, copy=False)
            products[rows] += block @ direction / lengths(block)
            nonzero_sides[rows] += block @ np.ones(model.dim) > 0
    if nonzero_sides[row] == 0:
        fix = "Ask about another entity." if side == "both" else f"Try another {flag('side')}."
        raise LazyMHPError(f"the vector of {name!r} is zero, so nothing is like it. {fix}")
    cosines = np.minimum(products / np.sqrt(np.maximum(nonzero_sides, 1) * nonzero_sides[row]), 1)
    cosines[row] = -1
    found = largest(cosines, top)
    found = found[found != row]
    columns = [take_names(model.entity_names, found), to_arrow(cosines[found])]
    return pa.Table.from_arrays(columns, ["entity", "similarity"])
