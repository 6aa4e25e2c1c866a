"""Matching events to a model: their entities, their time unit and their window."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..columns.arrays import find_names
from ..columns.checks import altered
from ..errors import warn
from ..events import Events, is_repeat, shared_window
from ..model import Model, recorded
from ..spelling import command
from ..system.units import describe_time, plural, unit_ratio
from ..terms.roles.source_multiplier import SourceMultiplier


class Aligned(NamedTuple):
    """Events in the terms of one model: its time unit, and its rows for their entities."""

    events: Events  # in the model's unit, without the entities that it never saw
    rows: np.ndarray  # int32: the model's row for each of the events' entities
    unseen_events: int  # left out, history not counted


def align(model: Model, events: Events, *, warnings: bool = True) -> Aligned:
    """Convert the events to the model's unit. Leave out unknown entities and, with a risk set, repeats."""
    aligned = _known_events(model, events, warnings)
    if not model.terms.risk_set or not (repeats := is_repeat(known := aligned.events)).any():
        return aligned
    repeated = int(np.count_nonzero(repeats & known.scored()))
    if warnings:
        warn_of_repeats(model, repeated, int(np.count_nonzero(repeats)) - repeated, events.source)
    return aligned._replace(events=known.select(events=~repeats))


def warn_of_repeats(model: Model, events: int, history: int, source: str) -> None:
    assert model.terms.risk_set
    warn(
        f"{source}: left out {plural(events, 'event')}"
        + (f" (and {history:,} of history)" if history else "")
        + " whose entity had acted before in the sequence, which the model's term "
        + f"`{model.terms.risk_set.name}` rules out."
    )


def warn_of_missing_marks(model: Model, has_marks: bool, source: str) -> None:
    for term in model.terms.all_of(SourceMultiplier):
        term.warn_of_missing_input(has_marks, source)


def _known_events(model: Model, events: Events, warnings: bool) -> Aligned:
    if warnings:
        warn_of_unknown_unit(model, events.time_unit, events.source)
        warn_of_missing_marks(model, events.mark is not None, events.source)
    events = events.in_unit(model.time_unit)
    if events.entity_names.equals(model.entity_names):
        return Aligned(events, np.arange(model.n_entities, dtype=np.int32), 0)
    rows = find_names(events.entity_names, model.entity_names)
    is_known = rows >= 0
    if is_known.all():
        return Aligned(events, rows, 0)
    kept = is_known[events.entity]
    unseen = int(np.count_nonzero(~kept & events.scored()))
    if warnings:
        history = int(np.count_nonzero(~kept)) - unseen
        warn_of_unseen(events.entity_names, is_known, unseen, history, events.source)
    return Aligned(events.select(events=kept), rows[is_known], unseen)


def warn_of_unseen(names: pa.Array, is_known: np.ndarray, events: int, history: int, source: str) -> None:
    warn(
        f"{source}: left out {plural(events, 'event')}"
        + (f" (and {history:,} of history)" if history else "")
        + f" of {plural(int(np.count_nonzero(~is_known)), 'entity')} that the model never saw, "
        f"such as {names[int(np.argmin(is_known))].as_py()!r}."
    )


def warn_of_unknown_unit(model: Model, unit: str | None, source: str) -> None:
    if model.time_unit is not None and unit is None:
        warn(
            f"{source}: its time unit is not known, so it is taken to be the model's, {model.time_unit}. "
            f"Name it with {command('preprocess', time_unit=...)}."
        )
    elif model.time_unit is None and unit is not None:
        warn(
            f"{source}: it is in {unit}, and the model's time unit is not known; it is taken to be the same."
        )


def on_clock_of(events: Events, model: Model) -> Model:
    """Convert the model to the events' time unit, so that results can quote their times as they are."""
    if model.time_unit is None or events.time_unit in (None, model.time_unit):
        return model
    scale = unit_ratio(events.time_unit, model.time_unit)
    return altered(
        model,
        base_rate=model.base_rate * scale,
        decays=model.decays * scale,
        time_unit=events.time_unit,
        terms=model.terms.each(lambda term: term.in_unit(unit_ratio(model.time_unit, events.time_unit))),
    )


def training_window(model: Model) -> tuple[float, float] | None:
    match recorded(model.metadata, "data", "window", kind=list | tuple):
        case [int() | float() as start, int() | float() as end] if 0 <= end - start < math.inf:
            return float(start), float(end)
    return None


def warn_if_window_was_inferred(model: Model, events: Events) -> None:
    if events.window_inferred and (window := shared_window(events)) is not None:
        warn_of_other_window(model, window, events.time_unit, events.dates, events.source)


def warn_of_other_window(
    model: Model, window: tuple[float, float], unit: str | None, dates: bool, source: str
) -> None:
    """Warn if a window that was inferred differs from that of training, since scores depend on the window."""
    if "window" not in (recorded(model.metadata, "data", kind=dict) or {}):
        return
    opening = f"{source}: no window was given, so it runs from {describe_window(window, dates)}"
    trained = training_window(model)
    if trained is None:
        warn(
            f"{opening}, while in training each sequence had its own. Scores depend on the window: give "
            f"{command('preprocess')} the same options as for the training data."
        )
        return
    scale = unit_ratio(model.time_unit, unit)
    trained = trained[0] * scale, trained[1] * scale
    if not np.allclose(window, trained, rtol=1e-14, atol=0):
        warn(
            f"{opening}; the model's ran from {describe_window(trained, dates)}. Scores depend on the "
            f"window: set it with {command('preprocess', start=..., end=...)}, or use {command('split')}."
        )


def describe_window(window: tuple[float, float], dates: bool) -> str:
    return f"{describe_time(window[0], dates)} to {describe_time(window[1], dates)}"
