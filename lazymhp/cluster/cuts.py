"""Where to cut the rows: between sequences, and so that the parts have about as many events."""

from typing import NamedTuple

import numpy as np

from ..columns.arrays import to_numpy, validity
from .table_files import TableFiles

_OFFERS = 512  # places at which a worker offers the boundary before and the one after


class CutOffers(NamedTuple):
    """The places at which one range of rows could be cut, and its number of events."""

    rows: np.ndarray  # some of the rows at which a sequence begins
    events_before: np.ndarray  # for each of those, within the range
    events: int


def offer_cuts(files: TableFiles, first: int, last: int) -> CutOffers:
    """List evenly spaced starts of sequences among the rows `first:last`. This runs on a worker.

    It looks one row back, to tell whether a sequence begins at `first`.
    """
    row, events, name = max(first - 1, 0), 0, None
    rows, events_before = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for batch in files.batches(row, last, ["sequence", "time"]):
        sequence, is_event = batch["sequence"], validity(batch["time"]).copy()
        codes = to_numpy(sequence.indices)
        heads = np.flatnonzero(np.append(sequence[0].as_py() != name, codes[1:] != codes[:-1]))
        if row < first:
            heads, is_event[0] = heads[heads > 0], False
        if is_event.all():
            events_before.append(events + heads)
        else:
            events_before.append(events + (np.cumsum(is_event) - is_event)[heads])
        rows.append(row + heads)
        row, events, name = row + len(batch), events + int(is_event.sum()), sequence[-1].as_py()
    all_rows, all_before = np.concatenate(rows), np.concatenate(events_before)
    after = np.searchsorted(all_before, np.linspace(0, events, _OFFERS + 1))
    offered = np.unique(np.append(after - 1, after))
    offered = offered[(offered >= 0) & (offered < len(all_rows))]
    return CutOffers(all_rows[offered], all_before[offered], events)


def choose_cuts(offers: list[CutOffers], rows: int, weights: list[int]) -> list[int]:
    """Return the first row of each part, and then `rows`.

    Each part's events are about proportional to its weight. With few sequences there are fewer parts.
    """
    totals = np.cumsum([0, *(one.events for one in offers)])
    places = np.concatenate([one.rows for one in offers])
    before = np.concatenate([one.events_before + total for one, total in zip(offers, totals, strict=False)])
    cuts, done = [0], 0
    for part, weight in enumerate(weights[:-1]):
        # Aim at a share of what is left, so that one huge sequence does not starve the parts after it.
        aim = done + (totals[-1] - done) * weight / sum(weights[part:])
        possible = np.flatnonzero((before > done) & (before < totals[-1]))
        if len(possible) == 0:
            break
        best = possible[np.argmin(np.abs(before[possible] - aim))]
        cuts.append(int(places[best]))
        done = before[best]
    return [*cuts, rows]
