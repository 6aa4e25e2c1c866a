"""Each entity as one vector: its row of one table, or of both."""

from collections.abc import Iterator

import numpy as np

from ...errors import SettingError
from ...model import Model
from ...scoring.adjacency.operator import row_chunks
from ...spelling import flag

SIDES = {
    "both": ("susceptibility", "influence"),
    "influence": ("influence",),
    "susceptibility": ("susceptibility",),
}


def side_names(side: str) -> tuple[str, ...]:
    if side not in SIDES:
        raise SettingError(f"{flag('side', side)}: use one of {', '.join(SIDES)}.")
    return SIDES[side]


def vectors(model: Model, side: str, normalize: bool) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of rows and their vectors. `normalize` gives each nonzero side unit length."""
    tables = [getattr(model, name) for name in side_names(side)]
    for rows in row_chunks(model):
        parts = [table[rows] for table in tables]
        if normalize:
            parts = [part / lengths(part)[:, None] for part in parts]
        yield rows, np.hstack(parts, dtype=model.influence.dtype)


def lengths(rows: np.ndarray) -> np.ndarray:
    """The length of each row in float64, or 1 for a row of zeros, so that it can be divided by."""
    rows = rows.astype(np.float64, copy=False)
    squares = np.vecdot(rows, rows)
    return np.sqrt(np.where(squares > 0, squares, 1))
