"""The exact log-likelihood, in float64, and the matching of events to a model that comes before it."""

import math
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..columns.arrays import find_names
from ..errors import LazyMHPError, warn
from ..events import Events
from ..kernels.cpu import VECTOR_PATHS
from ..model import Model
from ..system.units import describe_time, plural

_EVENTS_IN_BATCH = 8192


def widest_build(name: str) -> ModuleType:
    """A float64 kernel, with the widest vectors that this processor has."""
    return import_module(f"..kernels.{name}{'_avx2' if 'avx2' in VECTOR_PATHS else ''}", __package__)


kernel = widest_build("likelihood")


class Aligned(NamedTuple):
    events: Events  # in the model's unit, without the entities that it never saw
    rows: np.ndarray  # int32: the model's row for each of the events' entities
    unseen_events: int  # left out, history not counted


def align(model: Model, events: Events, *, warnings: bool = True) -> Aligned:
    """The events as the model can read them."""
    if warnings:
        warn_of_unknown_unit(model, events.time_unit, events.source)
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
        example = events.entity_names[int(np.argmin(is_known))].as_py()
        warn(
            f"{events.source}: left out {plural(unseen, 'event')}"
            + (f" (and {history:,} of history)" if history else "")
            + f" of {plural(int(np.count_nonzero(~is_known)), 'entity')} that the model never saw, "
            f"such as {example!r}."
        )
    return Aligned(events.select(events=kept), rows[is_known], unseen)


def warn_of_unknown_unit(model: Model, unit: str | None, source: str) -> None:
    if model.time_unit is not None and unit is None:
        warn(
            f"{source}: its time unit is not known, so it is taken to be the model's, {model.time_unit}. "
            "Name it with `preprocess --time-unit`."
        )
    elif model.time_unit is None and unit is not None:
        warn(
            f"{source}: it is in {unit}, and the model's time unit is not known; it is taken to be the same."
        )


def log_likelihood(model: Model, events: Events, rows: np.ndarray, threads: int) -> float:
    """The same for any number of threads. `rows` gives the model's row for each of the events' entities."""
    return walk(model, events, rows, threads).log_likelihood


class Walk(NamedTuple):
    log_likelihood: float
    rates: np.ndarray | None  # λ for each event; NaN for history
    shares: np.ndarray | None  # d + K: events due to each factor, then to each timescale's self-excitation


def walk(
    model: Model, events: Events, rows: np.ndarray, threads: int, *, rates: bool = False, shares: bool = False
) -> Walk:
    """One pass over the events, which yields the parts of the likelihood that are asked for."""
    found = _walk(model, events, rows, threads, rates, shares)
    if not math.isfinite(found.log_likelihood):
        raise _not_finite(events, _walk(model, events, rows, threads, True, False).rates)
    return found


def _walk(model: Model, events: Events, rows: np.ndarray, threads: int, rates: bool, shares: bool) -> Walk:
    batches = sequence_batches(events.offsets)
    by_sequence = np.zeros(events.n_sequences)
    by_event = np.full(events.n_events, np.nan) if rates else None
    by_batch = np.zeros((len(batches) - 1, model.dim + model.timescales)) if shares else None
    if events.n_events:
        kernel.score_sequences(
            *(events.offsets, events.entity, events.time, events.start, events.end, rows),
            np.column_stack([model.base_rate, model.self_excitation, offspring(model)]),
            *(model.susceptibility, model.influence, model.decays, block_bounds(model)),
            *(batches, min(threads, len(batches) - 1), by_sequence, by_event, by_batch),
        )
    with np.errstate(over="ignore", invalid="ignore"):
        value = float(by_sequence.sum() - events.observed_time * model.base_rate.sum())
    return Walk(value, by_event, None if by_batch is None else by_batch.sum(axis=0))


def offspring(model: Model, column_sums: np.ndarray | None = None) -> np.ndarray:
    """out, D × K: the events that one event of an entity triggers directly, its own repeats included."""
    if column_sums is None:
        column_sums = kernel.split_column_sums(model.susceptibility)
    expected = model.self_excitation.astype(np.float64, order="C")
    kernel.add_cross_offspring(
        model.susceptibility, model.influence, block_bounds(model), column_sums, expected
    )
    return expected


def block_bounds(model: Model) -> np.ndarray:
    """Timescale k has the factors `bounds[k]:bounds[k + 1]`."""
    return np.searchsorted(model.factor_timescale, np.arange(model.timescales + 1)).astype(np.int64)


def sequence_batches(offsets: np.ndarray, events_in_batch: int = _EVENTS_IN_BATCH) -> np.ndarray:
    """Bounds of runs of whole sequences with about this many events each."""
    cuts = np.searchsorted(offsets, np.arange(events_in_batch, offsets[-1], events_in_batch))
    bounds = np.concatenate([[0], cuts, [len(offsets) - 1]]).astype(np.int64)
    return bounds[np.append(True, bounds[1:] > bounds[:-1])]


def _not_finite(events: Events, rates: np.ndarray | None) -> LazyMHPError:
    if rates is None or not (rates <= 0).any():
        return LazyMHPError(
            f"{events.source}: the likelihood overflows. "
            "Check the model's rates and weights, and that the times are in its unit."
        )
    event = int(np.argmax(rates <= 0))
    entity = events.entity_names[events.entity[event]].as_py()
    sequence = events.sequence_names[int(np.searchsorted(events.offsets, event, "right")) - 1].as_py()
    return LazyMHPError(
        f"{events.source}: the model gives a rate of zero to {entity!r} in sequence {sequence!r} at "
        f"{describe_time(events.time[event], events.dates)}, so it holds that event impossible. "
        "Give the entity a positive `base_rate`, or train with a positive --prior-strength."
    )
