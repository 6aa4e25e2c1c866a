"""Two things in the events that no model can get past: ties, and streams that were no longer watched."""

from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..events import tied_with_previous
from ..spelling import command

# These decide only whether to warn, and trade missed warnings against false ones.
_LEAST_STREAM = 6  # events that a sequence needs to have a pace
_SILENT_GAPS = 4  # mean gaps without an event that count as a silence
_MOST_SLOWING = 2.5  # a pace is steady if the second half's gaps are less than so many times the first's


class Pitfalls(NamedTuple):
    """Counts that add up over any division of the sequences."""

    events: int = 0
    tied: int = 0  # they share their instant with another of their sequence
    streams: int = 0  # sequences that are long enough to have a pace
    stopped: int = 0  # those that keep it up from the start of their window, and then stop early

    def plus(self, other: "Pitfalls") -> "Pitfalls":
        return Pitfalls(*map(sum, zip(self, other, strict=True)))

    def warn(self, label: str) -> None:
        if self.tied > self.events / 2:
            warn(
                f"{label}: {self.tied / self.events:.0%} of the events are tied with another of their "
                "sequence, and tied events cannot excite each other. Use finer times if you have them."
            )
        if self.stopped > self.streams / 2:
            warn(
                f"{label}: most sequences run at a steady pace and then stop long before their window ends. "
                "If they were no longer watched, that silence is taken for influence: end each with "
                f"{command('preprocess', end='last')}."
            )


def find_pitfalls(time: np.ndarray, offsets: np.ndarray, start: np.ndarray, end: np.ndarray) -> Pitfalls:
    """Count the tied events, and the sequences that run steadily and then stop long before their `end`."""
    follows = tied_with_previous(time, offsets)
    tied = np.count_nonzero(follows) + np.count_nonzero(follows[1:] > follows[:-1])
    chosen = np.flatnonzero((lengths := np.diff(offsets)) >= _LEAST_STREAM)
    firsts, gaps = offsets[chosen], lengths[chosen] - 1
    first, middle, last = (time[firsts + steps] for steps in (0, gaps // 2, gaps))
    early = (middle - first) / (gaps // 2)
    late = (last - middle) / (gaps - gaps // 2)
    pace = (last - first) / gaps
    is_steady = (late < _MOST_SLOWING * early) & (first - start[chosen] < _SILENT_GAPS * pace)
    is_stopped = end[chosen] - last > np.maximum(_SILENT_GAPS * pace, (last - first) / 10)
    return Pitfalls(len(time), int(tied), len(chosen), int(np.count_nonzero(is_steady & is_stopped)))
