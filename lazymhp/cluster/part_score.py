"""A worker's side of the exact log-likelihood, from the model's rows for its own entities."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..analysis.evaluate import ScoreSums
from ..analysis.evidence.link_gain import BlockScores, Placebos, score_with_placebos
from ..events import Events, is_repeat
from ..scoring.adjacency.operator import KernelModel, term_tables
from ..scoring.likelihood import score_sequences
from ..terms.roles.links import SparseLinks
from .parts import Part
from .routes import Block, Route
from .worker_state import on_kernel_thread

Measure = Callable[[KernelModel, Events, np.ndarray, int], Any]


@on_kernel_thread
def score_part(
    part: Part,
    route: Route,
    unit: str | None,
    shared: tuple[Any, ...],
    threads: int,
    segments: dict[int, Block],
    measure: Measure,
) -> Any:
    """Build a `KernelModel` from the part's rows (`segments`) and the `shared` rest, and apply `measure`."""
    (widths, decays, blocks, terms, mode_totals), is_known = shared, route.local_row >= 0
    events = part.events.in_unit(unit)
    if not is_known.all():
        events = events.select(events=is_known[events.entity])
    if terms.risk_set:
        events = events.select(events=~is_repeat(events))
    empty = [np.zeros((0, width)) for width in widths]
    blocks_by_owner = [segments[owner] for owner in sorted(segments)] or [empty]
    own, u, v = map(np.concatenate, zip(*blocks_by_owner, strict=True))
    terms = terms.each(lambda links: links.with_rows(route.rows), SparseLinks)
    process = KernelModel(own, u, v, decays, blocks, term_tables(terms, len(own), len(decays), mode_totals))
    return measure(process, events, route.local_row[is_known], threads)


def fitted_score(process: KernelModel, events: Events, rows: np.ndarray, threads: int) -> tuple[float, float]:
    """Return the log-likelihood and, for a model with terms, the expected number of background events."""
    found = score_sequences(process, events, rows, threads)
    return found.log_likelihood, found.background_events


def score_and_pieces(
    process: KernelModel, events: Events, rows: np.ndarray, threads: int, placebos: Placebos
) -> tuple[ScoreSums, BlockScores, BlockScores]:
    pieces, above_placebos = score_with_placebos(process, events, rows, threads, placebos)
    return ScoreSums(pieces.log_likelihood, events.observed_time, events.n_events), pieces, above_placebos


def count_repeats(part: Part) -> tuple[pa.Array, np.ndarray]:
    """The entities, and the scored events of each that repeat an entity in a sequence."""
    events = part.events
    repeating = events.entity[is_repeat(events) & events.scored()]
    return events.entity_names, np.bincount(repeating, minlength=events.n_entities)
