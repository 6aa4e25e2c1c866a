"""Who influences whom."""

import numpy as np
import pyarrow as pa

from ...columns.arrays import take_names, to_arrow
from ...columns.names import entity_row
from ...errors import SettingError, warn
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links, largest, links_of, strongest_links
from ...scoring.stability import cascade_events
from ..arguments import check_top

DEFAULT_LINKS = 100


def influence(
    model: Model,
    *,
    source: str | None = None,
    target: str | None = None,
    by_entity: bool = False,
    top: int | None = None,
) -> pa.Table:
    """The `top` strongest links (100 by default): overall, from a `source`, or to a `target`.

    The columns are `source`, `target` and `weight`, the expected number of events at the target that one
    event at the source triggers directly. An entity's repeats of itself are not links.

    With `by_entity`, the entities instead (all by default), ranked by what one of their events triggers:
    `direct`, `total` through the whole cascade (null if the model is unstable), and `direct_at_others`,
    which is `direct` less the entity's own repeats.
    """
    if top is not None:
        check_top(top)
    if by_entity:
        if source is not None or target is not None:
            raise SettingError("--by-entity ranks all entities, so it takes no --source or --target.")
        return _ranked_entities(model, top or model.n_entities)
    links = _links(model, source, target, top or DEFAULT_LINKS)
    names = [take_names(model.entity_names, rows) for rows in (links.source, links.target)]
    return pa.Table.from_arrays([*names, to_arrow(links.weight)], ["source", "target", "weight"])


def _links(model: Model, source: str | None, target: str | None, top: int) -> Links:
    rows = [entity_row(model.entity_names, name) for name in (source, target) if name is not None]
    adjacency = Adjacency(model)
    if not rows:
        return strongest_links(adjacency, top)
    if len(rows) == 1:
        return links_of(adjacency, rows[0], top, outgoing=source is not None)
    if rows[0] == rows[1]:
        raise SettingError(
            "--source and --target name the same entity. Its repeats are the model's `self_excitation`."
        )
    sources, targets = np.array(rows[:1]), np.array(rows[1:])
    return Links(sources, targets, adjacency.block(targets, sources)[0])


def _ranked_entities(model: Model, top: int) -> pa.Table:
    adjacency = Adjacency(model)
    total = cascade_events(adjacency, direct := adjacency.direct())
    if total is None:
        warn(
            "the model is unstable (its spectral radius is 1 or more), so cascades have no finite size: "
            "`total` is empty, and the ranking is by `direct`."
        )
    rows = largest(direct if total is None else total, top)
    columns = {
        "entity": take_names(model.entity_names, rows),
        "direct": to_arrow(direct[rows]),
        "total": pa.nulls(len(rows), pa.float64()) if total is None else to_arrow(total[rows]),
        "direct_at_others": to_arrow(adjacency.at_others[rows]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))
