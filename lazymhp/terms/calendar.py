"""The tables of a background that follows the calendar, and their integrals."""

from typing import NamedTuple

import numpy as np


class Calendar:
    """Pickles of release 0.2.0 name this class, for a cached value that is dropped when they are read."""


class Moments(NamedTuple):
    """Where some times fall in a cycle."""

    step: np.ndarray
    turns: np.ndarray  # whole cycles since the origin
    into: np.ndarray  # the part of the step that has passed


class CalendarTables(NamedTuple):
    """c_m(t) = levels[segment(t), m] · cycle[step(t), m], and what gives its integral in a few operations.

    *Warped time* is τ_m(t) = ∫ cycle[·,m], in which c_m is constant within a segment. A segment's *anchor* is
    its start, except that the first has none and uses its end. So ∫ c_m from the first anchor to a time t in
    segment s is

        before[s,m] + levels[s,m] · (τ_m(t) − anchors[s,m])
    """

    edges: np.ndarray  # segment s has the times above edges[s − 1], up to edges[s]
    origins: (
        np.ndarray
    )  # for each segment, a time at which its cycle begins; they differ where the clocks change
    step: float  # the length of a step of the cycle
    levels: np.ndarray  # segments × modes
    cycle: np.ndarray  # steps × modes
    cycle_before: np.ndarray  # (steps + 1) × modes: τ at the start of each step, and at the end of the last
    anchors: np.ndarray  # segments × modes: τ at each anchor
    lengths: np.ndarray  # segments × modes: τ from each anchor to the segment's end; 0 for the last
    before: np.ndarray  # segments × modes

    def segment_ends(self) -> tuple[Moments, Moments]:
        """Each segment's anchor and end, in its own cycle. The last segment ends at its anchor."""
        return _segment_ends(self.edges, self.origins, self.step, len(self.cycle))


def moments(times: np.ndarray, origins: np.ndarray | float, step: float, steps: int) -> Moments:
    position = (times - origins) / step
    whole = np.floor(position)
    turns = np.floor(whole / steps)
    return Moments((whole - turns * steps).clip(0, steps - 1).astype(np.int32), turns, position - whole)


def _segment_ends(edges: np.ndarray, origins: np.ndarray, step: float, steps: int) -> tuple[Moments, Moments]:
    times = np.pad(edges, 1, "edge") if len(edges) else np.repeat(origins, 2)
    return moments(times[:-1], origins, step, steps), moments(times[1:], origins, step, steps)


def calendar_tables(
    edges: np.ndarray, origins: np.ndarray, step: float, levels: np.ndarray, cycle: np.ndarray
) -> CalendarTables:
    """Complete the first five fields with their integrals."""
    cycle_before = step * np.cumsum(np.pad(cycle, ((1, 0), (0, 0))), axis=0)
    anchors, ends = (
        at.turns[:, None] * cycle_before[-1]
        + cycle_before[at.step]
        + step * at.into[:, None] * cycle[at.step]
        for at in _segment_ends(edges, origins, step, len(cycle))
    )
    lengths, before = ends - anchors, np.zeros(levels.shape)
    np.cumsum((levels * lengths)[:-1], axis=0, out=before[1:])
    levels, cycle = np.ascontiguousarray(levels), np.ascontiguousarray(cycle)
    return CalendarTables(edges, origins, step, levels, cycle, cycle_before, anchors, lengths, before)
