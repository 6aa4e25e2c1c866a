"""`lazymhp.bootstrap`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ..analysis.arguments import check_counts, kernel_seed
from ..analysis.intervals.bounds import bounds
from ..analysis.intervals.quantities import Quantities
from ..analysis.intervals.resampling import Units, units_of
from ..columns.arrays import text_array, to_arrow
from ..data.load import load_events
from ..errors import LazyMHPError, SettingError, warn
from ..events import Events, first_times
from ..model import Model
from ..scoring.alignment import Aligned, align
from ..spelling import flag
from ..system.machine import thread_count
from ..system.progress import Status, stage, stages_hidden
from ..training.refit import Refitter

_LEAST_DRAWS = 5  # with fewer, chance would decide the width
_DRAWS_FOR_A_SPLIT = 15  # a split into halves costs about one draw, and the bias needs few
_LEAST_EVENTS = 100
_LEAST_UNITS = 15  # in effect: fewer tell too little of their spread


def bootstrap(
    model: Model, events: Any, *, draws: int = 30, seed: int = 0, threads: int | None = None
) -> pa.Table:
    """Give 95% intervals for the branching ratio, the median delay, the triggered share and the multipliers.

    The sequences are resampled with replacement, and the model is fitted again to each draw, with its own
    settings and from a warm start. If a few sequences hold most events, blocks of time are resampled instead.

    Parameters
    ----------
    model : Model
        The fitted model. One that records no settings is refitted with the defaults of `train`.
    events : Events, path or table
        The events that the model was trained on, as anything that `read_events` takes.
    draws : int, default 30
        The number of resamples, at least 5. Each costs a fit. More make the intervals steadier, and a little
        narrower.
    seed : int, default 0
        The seed of the resampling. The same seed and threads give the same intervals.
    threads : int, optional
        By default, all available cores.

    Returns
    -------
    pyarrow.Table
        The columns `quantity`, `estimate`, `low` and `high`. The rows are `branching_ratio`, `median_delay`
        (in the model's time unit), `triggered_share`, and one for each class of a source multiplier that
        has events, such as "multiplier: mark buy". `estimate` is the model's own value.

    Raises
    ------
    LazyMHPError
        If there are too few draws, sequences or events, or most events are of entities that the model lacks.

    Warns
    -----
    LazyMHPWarning
        If the events are not those of training.

    Notes
    -----
    The branching ratio is the spectral radius. With the term `once` or `sizes`, it is instead the mean number
    of events that an observed event triggered directly. An interval also allows for the fit's bias, so it is
    often lopsided. It assumes that the model has the right form (docs/intervals.md).

    Examples
    --------
    >>> model = lazymhp.train("posts.csv")
    >>> intervals = lazymhp.bootstrap(model, "posts.csv")
    """
    _check_draws(draws)
    random, threads = np.random.default_rng(kernel_seed(seed)), thread_count(threads)
    aligned = _training_events(model, load_events(events, threads))
    units, quantities = _enough_units(model, aligned.events), Quantities(model, aligned)
    estimates = quantities.measured(model, aligned, threads)
    splits = max(2, draws // _DRAWS_FOR_A_SPLIT)
    samples = (units.gathered(aligned.events, chosen) for chosen in units.choices(draws, splits, random))
    refitter = Refitter(model, aligned.events, threads)
    values = _refitted_values(refitter, quantities, samples, 1 + draws + 2 * splits)
    converged, drawn, halves = values[0], values[1 : draws + 1].T, values[draws + 1 :].T
    floors = quantities.least_variances(converged)
    rows = zip(quantities.listed, converged, drawn, halves, floors, strict=True)
    low, high = np.transpose([bounds(*row, units.effective_count) for row in rows])
    return pa.table(
        {
            "quantity": text_array(quantity.name for quantity in quantities.listed),
            "estimate": to_arrow(estimates),
            "low": to_arrow(np.minimum(low, estimates)),
            "high": to_arrow(np.maximum(high, estimates)),
        }
    )


def _check_draws(draws: int) -> None:
    if not isinstance(draws, int | np.integer) or draws < _LEAST_DRAWS:
        raise SettingError(
            f"{flag('draws', draws)}: give a whole number from {_LEAST_DRAWS} up. Fewer draws cannot tell "
            "the spread."
        )
    check_counts({"draws": draws})


def _training_events(model: Model, events: Events) -> Aligned:
    """Align the events. Refuse them if most are foreign to the model, and warn if their counts differ."""
    aligned = align(model, events, warnings=False)
    known = aligned.events
    counts = np.bincount(aligned.rows[known.entity[known.scored()]], minlength=model.n_entities)
    if aligned.unseen_events > counts.sum():
        raise LazyMHPError(
            f"{events.source}: most events ({aligned.unseen_events:,}) are of entities that the model never "
            "saw. Give the events that it was trained on."
        )
    if model.event_counts is not None and not np.array_equal(counts, model.event_counts):
        warn(
            f"{events.source}: these are not the events that the model was trained on (it knows "
            f"{counts.sum():,} of them, and was trained on {model.event_counts.sum():,}). The intervals are "
            "those of a fit to these, widened to include the model's values. Give the training events."
        )
    return align(model, events)


def _enough_units(model: Model, events: Events) -> Units:
    if (count := int(np.count_nonzero(events.scored()))) < _LEAST_EVENTS:
        raise LazyMHPError(
            f"{events.source}: too few events to resample ({count}). Give at least {_LEAST_EVENTS}."
        )
    if not (events.time > events.for_each_event(first_times(events))).any():
        raise LazyMHPError(
            f"{events.source}: no event has an earlier one in its sequence, so they tell nothing of "
            "triggering. Check the sequence and time columns."
        )
    units = units_of(model, events)
    if units.effective_count < _LEAST_UNITS:
        raise LazyMHPError(
            f"{events.source}: most events fall on a few instants of a few sequences, which leaves too "
            "little to resample. Give more sequences, or finer times."
        )
    return units


def _refitted_values(
    refitter: Refitter, quantities: Quantities, samples: Iterator[Events], count: int
) -> np.ndarray:
    """The quantities of a fit to each of `count` samples, as rows."""
    values = []
    with stage("refitting") as report, stages_hidden():
        for done, sample in enumerate(samples):
            report(Status("refitting", done, count))
            fitted = refitter.fitted(sample)
            aligned = align(fitted, sample, warnings=False)
            values.append(quantities.measured(fitted, aligned, refitter.threads))
    return np.array(values)
