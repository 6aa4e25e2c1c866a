"""A worker's side of the exact log-likelihood, from the model's rows for its own entities."""

import numpy as np

from ..analysis.evaluate import ScoreSums
from ..scoring.adjacency.operator import Process
from ..scoring.likelihood import walk_process
from .parts import Part
from .resident import on_kernel_thread
from .routes import Block, Route


@on_kernel_thread
def score_part(
    part: Part, route: Route, unit: str | None, timescales: Block, threads: int, segments: dict[int, Block]
) -> ScoreSums:
    """Less the term in Σ μ, which needs every row. `segments` and `timescales` make up a `Process`."""
    events, is_known = part.events.in_unit(unit), route.local_row >= 0
    if not is_known.all():
        events = events.select(events=is_known[events.entity])
    if events.n_events == 0:
        return ScoreSums(0.0, events.observed_time, 0)
    tables = map(np.concatenate, zip(*(segments[owner] for owner in sorted(segments)), strict=True))
    found = walk_process(Process(*tables, *timescales), 0, events, route.local_row[is_known], threads)
    return ScoreSums(found.log_likelihood, events.observed_time, events.n_events)
