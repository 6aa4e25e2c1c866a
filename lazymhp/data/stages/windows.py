"""Each sequence's window: from the flags, from columns, or else from the inputs' first time to their last."""

import numpy as np

from ...errors import LazyMHPError
from ...spelling import flag
from ..text.strings import shown
from .collect import NO_EVENT, Collector, source_numbers
from .groups import Group
from .timeline import Timeline


class Windows:
    """Finds each sequence's observation window."""

    def __init__(self, collector: Collector, timeline: Timeline) -> None:
        self.collector, self.timeline = collector, timeline
        self.given_first = collector.options.given_first
        self.has_columns = "start" in collector.columns
        readings = [source.reading for source in collector.sources]
        # The flags narrow a window that was observed. One that was only inferred, they replace.
        observed = (reading for reading in readings if not reading.window_inferred)
        self.crops = any("start" in one.columns or "end" in one.columns for one in observed)
        has_flags = self.given_first or timeline.start is not None or timeline.end is not None
        self.is_inferred = not self.crops and not has_flags
        self.were_merged = False
        if not self.has_columns:
            self.check_flags(readings[0].label if len(readings) == 1 else "the inputs")

    def check_flags(self, label: str) -> None:
        start, end, show = self.timeline.start, self.timeline.end, self.timeline.show
        first, last = self.collector.first_time, self.collector.last_time
        span = f"the times in {label} run from {show(first)} to {show(last)}"
        if isinstance(start, float) and end is None and start > last:
            raise LazyMHPError(
                f"{flag('start', show(start))}: the window would end before it starts, since {span}."
            )
        if isinstance(end, float) and end < first:
            raise LazyMHPError(f"{flag('end', show(end))} leaves no event, since {span}. Give a later end.")

    def bounds(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Return the start and the end for each sequence. One without a window has a NaN, or end < start."""
        first = group.reduce(np.minimum, (part["time"] for part in group.parts()))
        times = (np.where(part["entity"] == NO_EVENT, -np.inf, part["time"]) for part in group.parts())
        last = group.reduce(np.maximum, times)
        own = {"first": np.where(first <= last, first, np.nan), "last": np.where(first <= last, last, np.nan)}

        def bound(side: str, default: float, narrower: np.ufunc) -> np.ndarray:
            given = getattr(self.timeline, side)
            column = self.from_column(group, side) if self.has_columns else np.full(len(first), np.nan)
            if given is None:
                return np.where(np.isnan(column), default, column)
            chosen = own[given] if given in own else np.full(len(first), given)
            return np.where(self.crops & ~np.isnan(column), narrower(chosen, column), chosen)

        start = bound("start", self.collector.first_time, np.maximum)
        end = bound("end", self.collector.last_time, np.minimum)
        if self.given_first:
            # A sequence whose only time is its window's end stays, as history in a window of no length.
            is_reached = (start <= end) & (first <= end)
            start = np.fmax(start, np.nextafter(own["first"], np.inf))
            end = np.where(is_reached, np.maximum(end, start), end)
        return start, end

    def from_column(self, group: Group, side: str) -> np.ndarray:
        """Return each sequence's start or end from its column. Across files, the widest one is taken."""
        low = group.reduce(np.fmin, (part[side] for part in group.parts()))
        high = group.reduce(np.fmax, (part[side] for part in group.parts()))
        if (low < high).any():
            self.check_one_window_a_file(group, side, low < high)
            self.were_merged = True
        return low if side == "start" else high

    def check_one_window_a_file(self, group: Group, side: str, differs: np.ndarray) -> None:
        """Fail if a sequence has two different starts, or ends, within one file."""
        for part in group.parts():
            sequence = group.spread(np.arange(len(differs)), part)
            rows = np.flatnonzero(differs[sequence] & ~np.isnan(part[side]))
            rows = rows[np.lexsort((part["location"][rows], sequence[rows]))]
            sequence, location, value = sequence[rows], part["location"][rows], part[side][rows]
            clash = (
                (np.diff(sequence) == 0) & (np.diff(source_numbers(location)) == 0) & (np.diff(value) != 0)
            )
            if clash.any():
                row = int(np.argmax(clash))
                source, line = self.collector.source_and_line(int(location[row + 1]))
                _, earlier = self.collector.source_and_line(int(location[row]))
                raise LazyMHPError(
                    f"{source.reading.locate(line)}: the sequence {shown(group.names[sequence[row]])} has "
                    f"the {side} {self.timeline.show(value[row + 1])}, but {self.timeline.show(value[row])} "
                    f"in {source.reading.row_word} {earlier}. Give all its rows one window; or, to ignore "
                    f"the column, add {flag(f'{side}_col', 'none')}."
                )
