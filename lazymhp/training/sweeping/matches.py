"""Where the links meet in the stream, for kernels/sweep/terms/links.pxi and candidates.pxi."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...columns.arrays import distinct, stable_order
from ...events import Events
from ...kernels import matching
from ...kernels import sweep as kernel
from ...spelling import flag
from ...system.machine import require_memory
from ...terms.roles.links import SparseLinks
from ..parameters import zeros
from .stream import FIRST_GAP, SweepPlan

_MATCHES_IN_SUM = 1 << 16  # in one float32 sum, which loses small terms as it grows
_BYTES_PER_MATCH = 60  # an estimate of the peak while they are found, for the memory check


class MatchArrays(NamedTuple):
    """Arrays by match and by drive. `LinkJob` in kernels/sweep/terms/links.pxi mirrors and explains them."""

    classes: int
    event: np.ndarray
    drive: np.ndarray
    delay: np.ndarray
    span: np.ndarray | None
    lead: np.ndarray | None
    parts: np.ndarray
    drives: np.ndarray
    lags: np.ndarray
    drive_gains: np.ndarray | None


class LinkArrays(NamedTuple):
    """The arrays by link for one sweep. `LinkJob` in kernels/sweep/terms/links.pxi mirrors them."""

    first: np.ndarray
    last: np.ndarray
    weights: np.ndarray
    by_target: np.ndarray  # bounds of the threads' ranges of links
    order: np.ndarray
    by_source: np.ndarray  # bounds in that order


class Matches:
    """Finds and keeps each link's matches: an event of its target, and the latest of its source before.

    Links and targets are given in the whole fit's rows. A link between entities that are not here has no
    match.
    """

    match_arrays: MatchArrays
    first: np.ndarray
    last: np.ndarray

    def __init__(
        self,
        events: Events,
        row_of: np.ndarray,
        whole_rows: np.ndarray | None,
        unit: float,
        plan: SweepPlan,
        walker: kernel.Walker,
        arrays: Any,
    ) -> None:
        self.events, self.row_of, self.whole_rows, self.unit = events, row_of, whole_rows, unit
        self.plan, self.walker, self.arrays = plan, walker, arrays
        heads = np.flatnonzero(np.append(plan.stream.chain_gap >= FIRST_GAP, True))
        self.chains = heads[np.searchsorted(heads, self._cuts(heads[-1], endpoint=True))]
        self.links: SparseLinks | None = None

    def _cuts(self, work: int, *, endpoint: bool = False) -> np.ndarray:
        parts = max(4 * self.plan.threads, work // _MATCHES_IN_SUM)
        return np.arange(parts + endpoint) * work // parts

    def add_rates(self, links: SparseLinks, drives: np.ndarray) -> LinkArrays:
        """Add the links' rates to the events, before the walks. `drives` is β · e (classes × padded K).

        The matches are found anew unless all these links were in the last call.
        """
        places = links.places_in(self.links) if self.links else np.array([-1])
        if places.min() < 0:
            self._find(links, len(drives))
        else:
            self.first, self.last = self.first[places], self.last[places]
        self.links = links
        first, last, weights = self.first, self.last, zeros(links.weights.shape)
        weights[:], self.match_arrays.drives[: len(drives)] = links.weights, drives

        def bounds(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
            work = np.cumsum((last - first + 4)[order])
            cuts = np.searchsorted(rows, rows[np.searchsorted(work, self._cuts(work[-1]))])
            return distinct(np.append(cuts, len(links)))

        order = np.arange(len(links))
        by_target = by_source = bounds(links.targets, order)
        if self.match_arrays.drive_gains is not None and not self.arrays.factors_fixed:
            order = stable_order(links.sources)
            by_source = bounds(links.sources[order], order)
        link_arrays = LinkArrays(first, last, weights, by_target, order, by_source)
        kernel.add_link_rates(self.walker, self.match_arrays, link_arrays, self.chains)
        return link_arrays

    def gains(self, link_arrays: LinkArrays) -> tuple[np.ndarray, ...]:
        """Return the links' sufficient statistics after the walks, as `kernel.link_gains` describes."""
        return kernel.link_gains(
            self.walker, self.match_arrays, link_arrays, self.chains, not self.arrays.factors_fixed
        )

    def count(self, links: SparseLinks) -> np.ndarray:
        """Return the number of matches of each link."""
        vars(self).pop("_by_target", None)
        own, places = self._here(links)
        return self._match(own, np.zeros(len(own) + 1, np.int64), None)[places]

    def _here(self, links: SparseLinks) -> tuple[SparseLinks, np.ndarray]:
        """The links in the rows here, and the position of each among them, or -1."""
        if self.whole_rows is None:
            return links, np.arange(len(links))
        own, places = links.with_rows(self.whole_rows), np.full(len(links), -1)
        places[links.find(self.whole_rows[own.targets], self.whole_rows[own.sources])] = np.arange(len(own))
        return own, places

    def _match(self, own: SparseLinks, cursors: np.ndarray, matches: np.ndarray | None) -> np.ndarray:
        starts, has_risk_set = own.starts(self.plan.rows), self.arrays.has_risk_set
        matching.match_links(
            self.events, self.row_of, starts, own.sources, has_risk_set, cursors, matches, self.plan.threads
        )
        return cursors

    def _find(self, links: SparseLinks, classes: int) -> None:
        arrays, stream = self.arrays, self.plan.stream
        own, places = self._here(links)
        counts = self._match(own, np.zeros(len(own) + 1, np.int64), None)
        first, total = np.cumsum(counts) - counts, int(counts.sum())
        fix = f"Leave `pairs` out of {flag('terms')}."
        require_memory(total * _BYTES_PER_MATCH, f"fitting the pairs of {self.events.source}", fix)
        matches = np.empty((total, 2), np.int32)
        self.first = first[places]
        self.last = self._match(own, first.copy(), matches)[places]
        delay = (self.events.time[matches[:, 0]] - self.events.time[matches[:, 1]]) / self.unit
        if self.plan.order is not None:
            in_stream = np.empty(len(self.plan.order), np.int32)
            in_stream[self.plan.order] = np.arange(len(in_stream))
            matches = in_stream[matches]
        event, source = matches.T
        repeat, later = stream.repeat[source], np.maximum(event, source)
        size = (classes + len(stream.chain_gap), arrays.padded)
        self.match_arrays = MatchArrays(
            classes,
            event.copy(),
            np.where(repeat < 0, arrays.classes[source], repeat + np.int32(classes)),
            np.where(delay > 0, delay.clip(1e-30, 1e25), 0).astype(np.float32),
            arrays.span[later] if arrays.has_risk_set else None,
            arrays.lead[later] if arrays.has_risk_set and arrays.lead is not None else None,
            zeros(total),
            zeros(size),
            zeros(size),
            zeros(size) if len(stream.chain_gap) else None,
        )

    @cached_property
    def _by_target(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each event the first of its instant; the scored events by row; and where each row's begin."""
        stream, places = self.plan.stream, np.arange(len(self.plan.stream.row), dtype=np.int32)
        scored = places[stream.holdout_bucket > 0]
        keys = np.sort(stream.row[scored].astype(np.int64) << 32 | scored)
        offsets = np.searchsorted(keys, np.arange(self.plan.rows + 1) << 32)
        return np.maximum.accumulate(np.where(stream.gap > 0, places, 0)), keys.astype(np.int32), offsets

    def candidates(
        self, shares: np.ndarray, trial: np.ndarray, targets: range, least: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return candidate links to these targets, and their evidence, as `kernel.find_candidates` does."""
        before, by_target, offsets = self._by_target
        rows = np.arange(self.plan.rows, dtype=np.int32) if self.whole_rows is None else self.whole_rows
        is_asked, parts = (rows >= targets.start) & (rows < targets.stop), 4 * self.plan.threads
        ends = np.flatnonzero(np.diff(is_asked, prepend=False, append=False))
        found, trial = [(np.empty((0, 2), np.int32), np.empty((0, 3), np.float32))], trial[rows]
        for first, last in list(pairwise(ends))[::2]:
            cuts = np.searchsorted(offsets, np.linspace(offsets[first], offsets[last], parts, endpoint=False))
            bounds = distinct(np.concatenate([[first], cuts.clip(first, last), [last]]))
            found.append(
                kernel.find_candidates(self.walker, shares, trial, before, by_target, offsets, bounds, least)
            )
        links, evidence = map(np.concatenate, zip(*found, strict=True))
        return rows[links], evidence
