"""What each factor is about: the entities that drive it, and those that respond."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ...columns.arrays import take_names, text_array, to_arrow
from ...model import Model
from ...scoring.adjacency.operator import Adjacency, row_chunks
from ...scoring.adjacency.strongest import largest
from ..arguments import check_top
from ..shares import event_shares

SIDES = ("influence", "susceptibility")

Leaders = list[tuple[np.ndarray, np.ndarray]]  # for each factor, rows of the model and their weights


def factors(model: Model, *, top: int = 10) -> pa.Table:
    """List the entities that drive each factor, and those that respond to it.

    Parameters
    ----------
    model : Model
        The fitted model.
    top : int, default 10
        How many entities to list on each side of each factor.

    Returns
    -------
    pyarrow.Table
        `factor`, `side`, `rank`, `entity`, `weight`, `timescale`, `mean_delay` and `share`. On the side
        "influence", the weight is the number of events at others that one of the entity's events triggers
        through the factor. On the side "susceptibility", it is the entity's part of the factor's response,
        which adds up to 1 over all entities. `mean_delay` is in the model's time unit, and `share` is the
        fraction of all events that the factor triggers.
    """
    check_top(top)
    groups = [group for pair in zip(*factor_leaders(model, top), strict=True) for group in pair]
    sizes = [len(rows) for rows, _ in groups]
    factor, side = np.divmod(np.repeat(np.arange(len(groups)), sizes), len(SIDES))
    rows, weights = map(np.concatenate, zip(*groups, strict=True))
    shares = event_shares(model)
    columns = {
        "factor": to_arrow(factor),
        "side": take_names(text_array(SIDES), side),
        "rank": to_arrow(np.concatenate([np.arange(1, size + 1) for size in sizes])),
        "entity": take_names(model.entity_names, rows),
        "weight": to_arrow(weights),
        "timescale": to_arrow(model.factor_timescale[factor]),
        "mean_delay": to_arrow(1 / model.decays[model.factor_timescale[factor]]),
        "share": pa.nulls(len(rows), pa.float64()) if shares is None else to_arrow(shares.factors[factor]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def factor_leaders(model: Model, top: int) -> tuple[Leaders, Leaders]:
    """The `top` entities of each factor by influence, and by susceptibility. Weights of 0 are left out."""
    u = model.susceptibility
    totals = u.sum(axis=0, dtype=np.float64)
    responding = _column_tops(((rows, u[rows]) for rows in row_chunks(model)), model.dim, top)
    return (
        _column_tops(Adjacency(model).by_factor(), model.dim, top),
        [(rows, weights / total) for (rows, weights), total in zip(responding, totals, strict=True)],
    )


def _column_tops(chunks: Iterable[tuple[slice, np.ndarray]], dim: int, top: int) -> Leaders:
    """Find the `top` largest values of each column in one pass over the chunks of a table's rows."""
    leaders: Leaders = [(np.empty(0, np.int64), np.empty(0))] * dim
    pending: list[tuple[np.ndarray, ...]] = []
    floors, waiting = np.zeros(dim), 0

    def merge() -> None:
        row, column, value = map(np.concatenate, zip(*pending, strict=True))
        by_column = np.split(np.argsort(column, kind="stable"), np.cumsum(np.bincount(column, minlength=dim)))
        for factor, new in enumerate(by_column[:dim]):
            rows, weights = np.append(leaders[factor][0], row[new]), np.append(leaders[factor][1], value[new])
            kept = largest(weights, top)
            leaders[factor] = rows[kept], weights[kept]
            floors[factor] = weights[kept[-1]] if len(kept) == top else 0
        pending.clear()

    for rows, values in chunks:
        row, column = np.divmod(np.flatnonzero(values > floors), dim)
        pending.append((rows.start + row, column, values[row, column]))
        waiting += len(row)
        if waiting > dim * top:
            merge()
            waiting = 0
    if pending:
        merge()
    return leaders
