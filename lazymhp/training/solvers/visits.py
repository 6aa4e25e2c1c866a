"""The events as Adam reads them. A visit is one entity's part in one sequence, however often it acts."""

from collections.abc import Sequence

import numpy as np

from ...events import Events
from ...kernels.packing import find_visits
from ..parameters import zeros

# Events and visits between exchanges of û and the decays: more means less contention but staler values.
BATCH_WORK = 256
_IDLE_GROUP = 64  # entities without events in each added sequence, which bounds a thread's memory for them


class Visits:
    """The arrays that the Adam kernel reads, by event, by visit and by sequence.

    An entity with no event still has a prior and an exposure, so it visits an added, empty sequence.
    """

    def __init__(self, events: Events, row_of: np.ndarray, rows: int, unit: float) -> None:
        # For each event:
        self.visit = zeros(events.n_events, np.int32)  # counted within its sequence
        self.scored = zeros(events.n_events, np.uint8)
        # Time since the event before and since the entity's own; until the window opens, and inside it.
        self.durations = zeros((events.n_events, 4))
        row, first_visit = np.empty(events.n_events, np.int32), np.zeros(events.n_sequences + 1, np.int64)
        find_visits(events, row_of, unit, self.visit, self.durations, self.scored, row, first_visit)

        row = row[: first_visit[-1]]
        counts = np.bincount(row, minlength=rows)
        idle = np.flatnonzero(counts == 0).astype(np.int32)
        idle_ends = np.arange(_IDLE_GROUP, len(idle) + _IDLE_GROUP, _IDLE_GROUP).clip(max=len(idle))
        self.counts = np.maximum(counts, 1)  # n, for each row
        self.row = np.concatenate([row, idle])  # for each visit
        # For each sequence, and one more:
        self.first_visit = np.append(first_visit, len(row) + idle_ends)
        self.first_event = np.append(events.offsets, np.full(len(idle_ends), events.n_events))

        visits, lengths = np.diff(self.first_visit), np.diff(self.first_event)
        self.most_events, self.most_visits = int(lengths.max()), int(visits.max())
        self.batch_visits = self.most_visits + BATCH_WORK
        self._work, self._filled = visits + lengths, np.flatnonzero(visits)

    @property
    def most_threads(self) -> int:
        """The most threads that can help, given that one thread takes the whole of the longest sequence."""
        return -(-int(self._work.sum()) // int(self._work.max()))

    def shuffled(self, seed: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The sequences in a random order, and the bounds of its batches."""
        order = np.random.default_rng(seed).permutation(self._filled)
        batch = np.cumsum(self._work[order]) // BATCH_WORK
        return order, np.flatnonzero(np.diff(batch, prepend=-1, append=-1))
