"""A worker's side of the exact log-likelihood, from the model's rows for its own entities."""

from typing import NamedTuple

import numpy as np

from ..columns.checks import altered
from ..model import Model
from ..scoring.likelihood import block_bounds, kernel, log_likelihood, offspring, sequence_batches
from .parts import Part
from .resident import on_kernel_thread
from .routes import Block, Route


class Scored(NamedTuple):
    log_likelihood: float  # less the term in Σ μ, which needs every row
    observed_time: float  # in the model's unit
    events: int  # those of entities that the model knows, history included


def model_tables(model: Model) -> Block:
    """A row's offspring depends on all the others, so it travels with the row."""
    scalars = np.column_stack([model.base_rate, model.self_excitation, offspring(model)])
    return [scalars, model.susceptibility, model.influence]


def without_rows(model: Model) -> Model:
    tables = ("entity_names", "base_rate", "self_excitation", "susceptibility", "influence")
    empty = {name: getattr(model, name)[:0] for name in tables}
    return altered(model, **empty, event_counts=None, metadata={})


@on_kernel_thread
def score_part(part: Part, route: Route, blank: Model, threads: int, segments: dict[int, Block]) -> Scored:
    events, is_known = part.events.in_unit(blank.time_unit), route.local_row >= 0
    if not is_known.all():
        events = events.select(events=is_known[events.entity])
    if events.n_events == 0:
        return Scored(0.0, events.observed_time, 0)
    rows = route.local_row[is_known]
    scalars, u, v = map(np.concatenate, zip(*(segments[owner] for owner in sorted(segments)), strict=True))
    batches, by_sequence = sequence_batches(events.offsets), np.zeros(events.n_sequences)
    kernel.score_sequences(
        *(events.offsets, events.entity, events.time, events.start, events.end, rows),
        *(scalars, u, v, blank.decays, block_bounds(blank)),
        *(batches, min(threads, len(batches) - 1), by_sequence, None, None),
    )
    if not np.isfinite(by_sequence).all():
        # This raises the error that names the impossible event.
        base_rate, own = scalars[:, 0], scalars[:, 1 : 1 + blank.timescales]
        model = altered(blank, base_rate=base_rate, self_excitation=own, susceptibility=u, influence=v)
        log_likelihood(model, events, rows, threads)
    return Scored(float(by_sequence.sum()), events.observed_time, events.n_events)
