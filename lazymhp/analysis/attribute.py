"""Why each event happened: in the background, or because of which earlier event."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..columns.arrays import take_names, to_arrow
from ..data.load import read_events
from ..errors import warn
from ..events import Events
from ..files.results import time_column
from ..kernels import exact
from ..model import Model
from ..scoring.adjacency.operator import Adjacency, KernelModel
from ..scoring.alignment import align, on_clock_of
from ..scoring.likelihood import score_sequences
from ..scoring.queries import sequence_batches
from ..spelling import flag
from ..system.machine import thread_count
from ..system.units import plural
from .arguments import check_counts
from .origin import SequenceNames, choose_sequences

COLUMNS = [
    *("sequence", "entity", "time", "background_probability"),
    *("parent_entity", "parent_time", "parent_probability", "search_complete", "intensity"),
]
# The default of `candidates` doubles from the first while the search stays within the second, in pairs of an
# event and a candidate. They trade time against the chance of missing an old parent.
_LEAST_CANDIDATES = 128
_PAIRS_TO_TRY = 3e8
_EVENTS_AT_ONCE = 1 << 19  # bounds the memory of one batch of rows


class ParentSearchEvents(NamedTuple):
    """Some sequences, as `find_parents` in kernels/exact/parents.pxi reads them."""

    offsets: np.ndarray
    row: np.ndarray
    time: np.ndarray
    rates: np.ndarray  # λ at g = 1, or NaN for history
    backgrounds: np.ndarray
    classes: np.ndarray | None
    keys: np.ndarray  # the same for the events of one entity and class


def attribute(
    model: Model,
    events: Any,
    *,
    sequence: SequenceNames = None,
    candidates: int | None = None,
    threads: int | None = None,
) -> pa.Table:
    """Explain each scored event: the probability that it is background, and its likeliest parent.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table
        Anything that `read_events` takes.
    sequence : str or list of str, optional
        The sequences to explain. By default, all.
    candidates : int, optional
        Seek the parent among the last so many entities to act, and the strongest earlier event in each
        factor. By default all entities are tried, or on large data at least 128.
    threads : int, optional
        By default, all available cores.

    Returns
    -------
    pyarrow.Table
        A row for each scored event: `sequence`, `entity`, `time`, `background_probability`, `parent_entity`,
        `parent_time`, `parent_probability`, `search_complete` and `intensity`. The parent's columns are null
        if nothing could have triggered the event. `search_complete` is true where no untried event can be a
        likelier parent. `intensity` is the entity's rate λ at the event, in the events' time unit.

    Notes
    -----
    The probability of a cause, be it the background or one earlier event, is its part of λ divided by λ.
    """
    parts = attributions(model, events, sequence=sequence, candidates=candidates, threads=threads)
    return pa.Table.from_batches(list(parts))


def attributions(
    model: Model, source: Any, *, sequence: SequenceNames, candidates: int | None, threads: int | None
) -> Iterator[pa.RecordBatch]:
    """The rows of `attribute`, a part at a time."""
    check_counts({"candidates": candidates})
    threads = thread_count(threads)
    events = choose_sequences(read_events(source), sequence)
    model = on_clock_of(events, model)
    aligned = align(model, events)
    kernel_model = Adjacency(model).kernel_model()
    found = score_sequences(kernel_model, aligned.events, aligned.rows, threads, by_event=True)
    row, classes = aligned.rows[aligned.events.entity], kernel_model.terms.classes_of(aligned.events)
    keys, n_keys = row, len(aligned.rows)
    if classes is not None:
        distinct, keys = np.unique(classes.astype(np.int64) << 32 | row, return_inverse=True)
        keys, n_keys = keys.astype(np.int32), len(distinct)
    known = aligned.events
    searched = ParentSearchEvents(
        known.offsets, row, known.time, found.rates, found.backgrounds, classes, keys
    )
    limit = candidates or _affordable_candidates(known, n_keys)
    cut_short = 0
    for first, last in pairwise(sequence_batches(known.offsets, _EVENTS_AT_ONCE)):
        bounds = slice(first, last + 1)
        part = _attribute_part(model, kernel_model, known, searched, found.frailties, bounds, limit, threads)
        cut_short += part["search_complete"].false_count
        yield part
    if cut_short:
        warn(
            f"for {plural(cut_short, 'event')} in long sequences, the search for the parent stopped at "
            f"the last {plural(limit, 'entity')} to act and each factor's strongest event. "
            f"They have `search_complete` false; {flag('candidates')} widens the search."
        )


def _affordable_candidates(events: Events, n_keys: int) -> int:
    """The default number of candidates. `n_keys` counts the distinct pairs of entity and class."""
    lengths, limit = events.lengths().astype(np.float64), _LEAST_CANDIDATES
    most = min(lengths.max(initial=0), n_keys)
    while limit < most and (lengths * np.minimum(lengths / 2, min(2 * limit, most))).sum() <= _PAIRS_TO_TRY:
        limit *= 2
    return limit


def _attribute_part(
    model: Model,
    kernel_model: KernelModel,
    events: Events,
    all_events: ParentSearchEvents,
    frailties: np.ndarray,
    bounds: slice,
    limit: int,
    threads: int,
) -> pa.RecordBatch:
    """The rows of `attribute` for the sequences whose offsets are `events.offsets[bounds]`."""
    offsets, links = events.offsets[bounds], model.terms.links
    span, offsets = slice(offsets[0], offsets[-1]), offsets - offsets[0]
    by_event: list[Any] = [None if column is None else column[span] for column in all_events[1:]]
    searched, strongest_link = ParentSearchEvents(offsets, *by_event), None
    if links and len(links):
        np.maximum.at(strongest_link := np.zeros(model.n_entities), links.targets, links.weights.max(axis=1))
    batches, row, time, rates = sequence_batches(offsets, 2048), searched.row, searched.time, searched.rates
    parents, parent_rates, complete = exact.find_parents(
        kernel_model, searched, strongest_link, batches, limit, threads
    )
    scored = ~np.isnan(rates)
    sequence = np.repeat(np.arange(bounds.start, bounds.stop - 1), np.diff(offsets))[scored]
    parents, rates = parents[scored], rates[scored]
    columns = [
        take_names(events.sequence_names, sequence),
        take_names(model.entity_names, row[scored]),
        time_column(time[scored], events.dates),
        to_arrow(np.minimum(searched.backgrounds[scored] / rates, 1)),
        model.entity_names.take(to_arrow(row[parents], parents >= 0)),
        time_column(time[parents], events.dates, parents >= 0),
        to_arrow(np.minimum(parent_rates[scored] / rates, 1), parents >= 0),
        to_arrow(complete[scored] > 0),
        to_arrow(rates * frailties[span][scored]),
    ]
    return pa.RecordBatch.from_arrays(columns, COLUMNS)
