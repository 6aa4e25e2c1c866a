"""The curve λ(t), with the part of it that is background."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ..columns.arrays import take_names, to_arrow
from ..columns.names import entity_row
from ..data.load import read_events
from ..errors import LazyMHPError, SettingError
from ..events import Events, run_of
from ..files.results import time_column
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import align, on_clock_of
from ..scoring.queries import Queries, rates_at
from ..spelling import flag
from ..system.machine import require_memory, thread_count
from ..system.units import describe_time, plural
from .arguments import check_counts
from .origin import Instant, SequenceNames, choose_sequences, parse_instant

COLUMNS = ["sequence", "time", "entity", "intensity", "background"]
_POINTS_AT_ONCE = 1 << 20  # bounds the memory of one batch of rows


def intensity(
    model: Model,
    events: Any,
    *,
    sequence: SequenceNames = None,
    entity: str | None = None,
    from_: Instant = None,
    to: Instant = None,
    points: int = 200,
    threads: int | None = None,
) -> pa.Table:
    """Trace the rate λ(t) at evenly spaced times, each given only the events before it.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table
        Anything that `read_events` takes.
    sequence : str or list of str, optional
        The sequences to trace. By default, all.
    entity : str, optional
        The entity whose rate is wanted. By default, the sum over all entities.
    from_, to : float, str or datetime, optional
        The first and the last time. By default, the ends of each sequence's window.
    points : int, default 200
        The number of times in each sequence.
    threads : int, optional
        By default, all available cores.

    Returns
    -------
    pyarrow.Table
        `sequence`, `time`, `entity` (null for the sum), `intensity`, and `background`, the part of it that
        nothing triggered. Rates are per unit of the events' time.
    """
    parts = intensities(
        model, events, sequence=sequence, entity=entity, from_=from_, to=to, points=points, threads=threads
    )
    return pa.Table.from_batches(list(parts))


def intensities(
    model: Model,
    source: Any,
    *,
    sequence: SequenceNames,
    entity: str | None,
    from_: Instant,
    to: Instant,
    points: int,
    threads: int | None,
) -> Iterator[pa.RecordBatch]:
    """The rows of `intensity`, a part at a time."""
    check_counts({"points": points})
    require_memory(200.0 * points, f"a curve of {plural(points, 'point')}", f"Lower {flag('points')}.")
    threads, row = thread_count(threads), -1 if entity is None else entity_row(model.entity_names, entity)
    events = choose_sequences(read_events(source), sequence)
    first, last = _ends(events, events.time_unit or model.time_unit, from_, to)
    model = on_clock_of(events, model)
    events, rows, _ = align(model, events)
    kernel_model, step = Adjacency(model).kernel_model(), max(1, _POINTS_AT_ONCE // points)
    for begin in range(0, max(events.n_sequences, 1), step):
        part = run_of(events, begin, begin + step)
        times = np.linspace(first[begin : begin + step], last[begin : begin + step], points, axis=1)
        stops = np.empty(times.shape, np.int64)
        for h, (low, high) in enumerate(zip(part.offsets, part.offsets[1:], strict=False)):
            stops[h] = low + np.searchsorted(part.time[low:high], times[h])
        queries = Queries(np.repeat(np.arange(part.n_sequences), points), stops.ravel(), times.ravel())
        rate, background = rates_at(kernel_model, part, rows, queries, threads, row)
        if not np.isfinite(rate).all():
            raise LazyMHPError(
                f"{events.source}: the intensity overflows. Check the model's rates and weights."
            )
        columns = [
            take_names(part.sequence_names, queries.sequences),
            time_column(queries.times, events.dates),
            model.entity_names.take(to_arrow(np.full(len(rate), max(row, 0)), np.full(len(rate), row >= 0))),
            to_arrow(rate),
            to_arrow(background),
        ]
        yield pa.RecordBatch.from_arrays(columns, COLUMNS)


def _ends(events: Events, unit: str | None, from_: Instant, to: Instant) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last time of each sequence's curve."""
    first, last = (
        own if given is None else np.full(len(own), parse_instant(given, events, unit, option))
        for own, given, option in ((events.start, from_, "from_"), (events.end, to, "to"))
    )
    if (first > last).any():
        h = int(np.argmax(first > last))
        raise SettingError(
            f"the curve of the sequence {events.sequence_names[h].as_py()!r} would run backwards, from "
            f"{describe_time(first[h], events.dates)} to {describe_time(last[h], events.dates)}. "
            f"Check {flag('from_')} and {flag('to')}."
        )
    return first, last
