"""What the terms must know of the events before the first sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...columns.arrays import hash_names, to_arrow
from ...columns.checks import altered
from ...events import Events, first_times, is_repeat
from ...kernels import text
from ...terms.term import TermInputs
from ..data_summary import sampled_positions


def find_term_inputs(events: Events, before: int = 0, total: int | None = None) -> TermInputs:
    """Collect the sampled times and marks, and the extremes, that the terms start from.

    If the events are one part of the data, there are `before` events in earlier parts and `total` in all.
    """
    chosen = sampled_positions(events.n_events if total is None else total) - before
    chosen = chosen[(chosen >= 0) & (chosen < events.n_events)]
    marks: np.ndarray | list[str | None] | None = None
    if events.mark is not None:
        marks = events.mark[chosen]
        if events.mark_names is not None:
            marks = events.mark_names.take(to_arrow(np.nan_to_num(marks).astype(int), marks >= 0)).to_pylist()
    repeat = None
    if (repeats := is_repeat(events)).any():
        event = int(np.argmax(repeats))
        sequence = int(np.searchsorted(events.offsets, event, "right")) - 1
        repeat = events.sequence_names[sequence].as_py(), events.entity_names[events.entity[event]].as_py()
    chosen, firsts = chosen[events.scored()[chosen]], first_times(events)
    return TermInputs(
        times=events.time[chosen],
        entities=hash_names(events.entity_names, 0)[events.entity[chosen]],
        ages=events.time[chosen] - firsts[np.searchsorted(events.offsets, chosen, "right") - 1],
        sequences=int(np.count_nonzero(events.lengths())),
        coverage=_union(events.start, events.end),
        observed_time=float(np.sum(events.end - events.start)),
        waiting_time=float(np.sum(np.clip(firsts, events.start, events.end) - events.start)),
        marks=marks,
        marks_fingerprint=_marks_fingerprint(events),
        first=float(events.start.min()),
        last=float(events.end.max()),
        longest=max(int(events.lengths().max()) - 1, 0),
        repeat=repeat,
        time_unit=events.time_unit,
        source=events.source,
        time_zone=events.time_zone,
    )


def _union(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The disjoint intervals, in order, that cover the same times as these."""
    starts, ends = np.sort(starts), np.sort(ends)
    is_parted = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, is_parted)], ends[np.append(is_parted, True)]])


def _marks_fingerprint(events: Events) -> int:
    """Hash the events as `DataSummary.fingerprint` does, with the marks in the place of the entities."""
    if events.mark is None:
        return 0
    hashes = np.nan_to_num(events.mark, nan=-np.inf).view(np.uint64)
    if events.mark_names is not None:
        by_name = np.append(hash_names(events.mark_names, 2), np.uint64(0))
        hashes = by_name[np.nan_to_num(events.mark, nan=-1).astype(int)]
    each = altered(events, entity=np.arange(events.n_events, dtype=np.int32))
    return text.hash_events(each, hashes, hash_names(events.sequence_names, 1))


def add_term_inputs(parts: Sequence[TermInputs]) -> TermInputs:
    """Combine the inputs of a cluster's parts into those of all the events."""
    marks: list[Any] = [part.marks for part in parts if part.marks is not None]
    names = [name for part in marks if isinstance(part, list) for name in part]
    return parts[0]._replace(
        times=np.concatenate([part.times for part in parts]),
        entities=np.concatenate([part.entities for part in parts]),
        ages=np.concatenate([part.ages for part in parts]),
        sequences=sum(part.sequences for part in parts),
        coverage=_union(*np.concatenate([part.coverage for part in parts]).T),
        observed_time=sum(part.observed_time for part in parts),
        waiting_time=sum(part.waiting_time for part in parts),
        marks=names or (np.concatenate(marks) if marks else None),
        marks_fingerprint=sum(part.marks_fingerprint for part in parts) % 2**64,
        first=min(part.first for part in parts),
        last=max(part.last for part in parts),
        longest=max(part.longest for part in parts),
        repeat=next((part.repeat for part in parts if part.repeat), None),
    )
