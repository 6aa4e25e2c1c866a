"""Each entity's figures, and the index behind the report's search box."""

import base64
from typing import Any, NamedTuple

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from ...columns.arrays import take_names
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import largest, neighbours
from ...scoring.stability import cascade_events
from .wording import shown

LINKS_SHOWN = 10
# The search box covers as many entities as cost `_PAIRS_TO_SCORE`, within these bounds. They trade the time
# to write the page against what can be looked up.
_MOST_SEARCHABLE = 16_000
_FEWEST_SEARCHABLE = 1000
_PAIRS_TO_SCORE = 2 * 10**9


class Entities(NamedTuple):
    """The figures by which the report ranks entities. Each array has one for each entity."""

    at_others: np.ndarray  # events at others that one event triggers directly
    total: np.ndarray | None  # events that it triggers over all generations; None if unstable
    given: np.ndarray  # at_others over all its training events, or for one event if the model lacks counts
    prominence: np.ndarray  # what it gives and what it receives: who is shown when not all can be


def measure_entities(model: Model) -> Entities:
    adjacency = Adjacency(model)
    counts = np.ones(model.n_entities) if model.event_counts is None else model.event_counts.astype(float)
    given, total = counts * adjacency.at_others, cascade_events(adjacency, adjacency.direct())
    return Entities(adjacency.at_others, total, given, given + adjacency.product(counts))


def search_index(model: Model, entities: Entities, max_bytes: int) -> dict[str, Any]:
    """The strongest sources and targets, among all entities, of as many prominent ones as fit."""
    count = min(max(_FEWEST_SEARCHABLE, _PAIRS_TO_SCORE // model.n_entities), _MOST_SEARCHABLE)
    priority = entities.prominence.copy()
    # The findings name these, so they come first.
    for ranking in (entities.at_others if entities.total is None else entities.total, entities.given):
        leaders = largest(ranking, LINKS_SHOWN)
        priority[leaders] = (priority.max() or 1) * np.arange(len(leaders) + 1, 1, -1)
    rows = largest(priority, count)
    links = neighbours(Adjacency(model), rows, LINKS_SHOWN)
    while True:
        index = _index(model, entities, rows, [(others[: len(rows)], w[: len(rows)]) for others, w in links])
        size = len(htmlsafe_json_dumps(index))
        if size <= max_bytes or len(rows) == 1:
            return index
        rows = rows[: max(1, int(0.95 * len(rows) * max_bytes / size))]


def _index(
    model: Model, entities: Entities, rows: np.ndarray, links: list[tuple[np.ndarray, np.ndarray]]
) -> dict[str, Any]:
    """The data of search.js. `names` has the searchable entities, then those that their links mention."""
    mentioned = np.concatenate([others[weights > 0] for others, weights in links])
    named = np.concatenate([rows, np.setdiff1d(mentioned, rows)])
    place = np.zeros(model.n_entities, np.int64)
    place[named] = np.arange(len(named))
    index = {
        "searchable": len(rows),
        "width": LINKS_SHOWN,
        "names": [shown(name) for name in take_names(model.entity_names, named).to_pylist()],
        "events": None if model.event_counts is None else model.event_counts[rows].tolist(),
        "atOthers": _packed(entities.at_others[rows], "<f4"),
        "repeats": _packed(model.self_excitation[rows].sum(axis=1), "<f4"),
        "total": None if entities.total is None else _packed(entities.total[rows], "<f4"),
    }
    for side, (others, weights) in zip(("targets", "sources"), links, strict=True):
        index[side] = {"others": _packed(place[others], "<u4"), "weights": _packed(weights, "<f4")}
    return index


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
