"""Events as tick holds them: for each realization, an array of times for each node."""

from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from ..columns.arrays import take_names, text_array, to_arrow
from ..errors import LazyMHPError, SettingError, warn
from ..system.units import listed


def realizations_table(source: Any, end_times: Any) -> pa.Table:
    """Convert tick's lists to a table with windows. Nodes and realizations are named by their numbers."""
    realizations = _checked(source)
    nodes = len(realizations[0])
    lasts = [max(times.max(initial=0) for times in realization) for realization in realizations]
    ends = np.array(lasts) if end_times is None else _ends(end_times, lasts)
    counts = np.array([len(times) for realization in realizations for times in realization])
    sequence, entity = np.divmod(np.repeat(np.arange(len(counts)), counts), nodes)
    if silent := np.setdiff1d(np.arange(nodes), entity).tolist():
        warn(f"these nodes have no event, and are left out: {listed(list(map(str, silent)))}.")
    empty = np.setdiff1d(np.arange(len(ends)), sequence)  # a row with a window alone
    sequence, is_event = np.append(sequence, empty), np.arange(len(entity) + len(empty)) < len(entity)
    names = text_array(map(str, range(nodes)))
    time = np.concatenate([*(times for one in realizations for times in one), np.zeros(len(empty))])
    columns = {
        "sequence": take_names(text_array(map(str, range(len(ends)))), sequence),
        "entity": names.take(to_arrow(np.pad(entity, (0, len(empty))), is_event)),
        "time": to_arrow(time, is_event),
        "start": to_arrow(np.zeros(len(sequence))),
        "end": to_arrow(ends[sequence]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _checked(source: Any) -> list[list[np.ndarray]]:
    """Return the times as float64 arrays by realization and node. A single realization is wrapped."""
    try:
        is_single = all(len(part) == 0 or isinstance(part[0], Real) for part in source)
        found = [[_times(times) for times in one] for one in ([source] if is_single else source)]
    except (TypeError, ValueError, KeyError):
        found = []
    if not found or not found[0]:
        raise SettingError(
            "events cannot be read from this list. Give a list of realizations, each a list with an array of "
            "numbers for each node; or a data frame with a row for each event."
        )
    for number, realization in enumerate(found):
        if len(realization) != len(found[0]):
            raise LazyMHPError(
                f"realization {number} has {len(realization)} nodes, and the first {len(found[0])}. "
                "Give an empty array for a node without events."
            )
        for node, times in enumerate(realization):
            if len(bad := times[~np.isfinite(times) | (times < 0)]):
                raise LazyMHPError(
                    f"realization {number}, node {node}: the time {bad[0]} is not a finite number of 0 or "
                    "more. Correct it."
                )
    return found


def _times(values: Any) -> np.ndarray:
    times = np.asarray(values)
    if times.ndim != 1 or times.dtype.kind not in "fiu":
        raise TypeError
    return times.astype(np.float64)


def _ends(end_times: Any, lasts: list[float]) -> np.ndarray:
    try:
        ends = np.broadcast_to(_times(np.atleast_1d(end_times)), len(lasts))
    except (TypeError, ValueError):
        raise SettingError(
            f"`end_times`: give one number, or one for each of the {len(lasts)} realizations."
        ) from None
    for number in np.flatnonzero(~np.isfinite(ends) | (ends < lasts))[:1]:
        raise SettingError(
            f"`end_times`: realization {number} ends at {ends[number]}, and has an event at {lasts[number]}. "
            "Give a finite time that is no earlier."
        )
    return ends
