"""The sample of events on which settings are chosen. It does not depend on how workers divide them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...columns.arrays import find_names
from ...columns.checks import altered
from ...data.split import held_out
from ...events import Events
from ...files.mark_column import name_positions

_OWN_HASH = 0x2545F4914F6CDD1D  # unrelated to any split with the same seed


class Sample(NamedTuple):
    """A rule that picks a share of the sequences by the hashes of their names, and cuts them at one time."""

    seed: int
    share: float  # of the sequences
    cut: float  # the windows end here at the latest

    def of(self, events: Events) -> Events:
        if self.share == 1 and self.cut >= events.end.max():
            return events
        chosen = held_out(events.sequence_names, self.share, self.seed ^ _OWN_HASH)
        part = events.select(events=events.time <= self.cut, sequences=chosen & (events.start <= self.cut))
        return altered(part, end=np.minimum(part.end, self.cut))


def join_events(parts: Sequence[Events], entity_names: pa.Array) -> Events:
    """The sequences of the parts, one after the other, with the entities in the order of these names."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "start", "end")
    }
    if parts[0].mark is not None:
        marks = [part.mark for part in parts if part.mark is not None]
        if names := [part.mark_names for part in parts if part.mark_names is not None]:
            joined["mark_names"] = pa.concat_arrays(names).unique()
            places = (np.append(find_names(own, joined["mark_names"]), np.nan) for own in names)
            marks = [new[name_positions(old)] for new, old in zip(places, marks, strict=True)]
        joined["mark"] = np.concatenate(marks)
    return altered(
        parts[0],
        entity_names=entity_names,
        sequence_names=pa.concat_arrays([part.sequence_names for part in parts]),
        offsets=np.append(0, np.cumsum(np.concatenate([part.lengths() for part in parts]))),
        entity=np.concatenate([find_names(part.entity_names, entity_names)[part.entity] for part in parts]),
        **joined,
    ).select()
