"""A + S as a dense array, for as few entities as that suits."""

from collections.abc import Iterable

import numpy as np

from ...columns.arrays import find_names, text_array
from ...columns.names import entity_row
from ...errors import SettingError, warn
from ...model import Model
from ...scoring.adjacency.operator import Adjacency

MOST_ENTITIES = 5000  # their matrix takes 200 MB
_ROWS_AT_ONCE = 256


def dense_adjacency(model: Model, entities: Iterable[str | int] | None) -> np.ndarray:
    """The targets × sources weights among these entities, or all, with self-excitation on the diagonal."""
    rows = np.arange(model.n_entities) if entities is None else _rows(model, entities)
    if len(rows) > MOST_ENTITIES:
        raise SettingError(
            f"the matrix of {len(rows):,} entities would take {8e-9 * len(rows) ** 2:,.1f} GB, and the "
            f"limit is {MOST_ENTITIES:,} entities. Name fewer, or list the strongest links with "
            "`lazymhp.influence`."
        )
    are_numbers = entities is None and all(map(str.isdecimal, model.entities))
    if are_numbers and model.entities != sorted(model.entities, key=int):
        warn(
            "the rows follow `model.entities`, which is not the order of the entities' numbers. Name the "
            "order that you want, as in `model.adjacency(sorted(model.entities, key=int))`."
        )
    adjacency, matrix = Adjacency(model), np.empty((len(rows), len(rows)))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        targets = rows[first : first + _ROWS_AT_ONCE]
        repeats = (targets[:, None] == rows) * adjacency.repeats[targets, None]
        matrix[first : first + _ROWS_AT_ONCE] = adjacency.block(targets, rows) + repeats
    return matrix


def _rows(model: Model, entities: Iterable[str | int]) -> np.ndarray:
    names = [entities] if isinstance(entities, str) else list(map(str, entities))
    rows = find_names(text_array(names), model.entity_names)
    for place in np.flatnonzero(rows < 0)[:1]:
        entity_row(model.entity_names, names[place])  # fails, with the closest spellings
    return rows
