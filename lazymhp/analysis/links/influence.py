"""Who influences whom."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import take_names, text_array, to_arrow
from ...columns.names import entity_row
from ...errors import SettingError, warn
from ...model import Model, recorded
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links, largest, links_of, strongest_links
from ...scoring.stability import cascade_events
from ...spelling import flag
from ..arguments import check_top

DEFAULT_LINKS = 100


def influence(
    model: Model,
    *,
    source: str | None = None,
    target: str | None = None,
    by_entity: bool = False,
    top: int | None = None,
    events: Any = None,
    fdr: float | None = None,
    threads: int | None = None,
) -> pa.Table:
    """List who influences whom, strongest first.

    Parameters
    ----------
    model : Model
        The fitted model.
    source, target : str, optional
        List only the links from this entity, or to it.
    by_entity : bool, default False
        Rank the entities by what one of their events triggers, instead of listing links.
    top : int, optional
        How many rows. By default 100 links, all links that pass `fdr`, or all entities.
    events : Events, path or table, optional
        Test each link on these events, which may be those of training.
    fdr : float, optional
        Keep only the links whose q-value is at most this false discovery rate. It needs `events`.
    threads : int, optional
        For the tests. By default, all available cores.

    Returns
    -------
    pyarrow.Table
        `source`, `target` and `weight`, the expected number of events at the target that one event at the
        source triggers directly. Self-excitation is not a link.
        `events` adds `expected_children`; the `p_value` of the test that the source matters more to the
        target than its other sources do; a `q_value`, for which the timing must support the link too;
        `weight_low` and `weight_high`, a 95% interval; and the `direction`, which is "leads" or "together".
        With `by_entity`, the columns are `entity`, `direct`, `total` over all generations (null if the model
        is unstable), and `direct_at_others`, which is `direct` less the entity's self-excitation.

    Notes
    -----
    With `fdr`, the table's `schema.metadata` describes all links that pass, listed or not. `passing_links`
    carry `passing_share` of the `events`, and the `leading_links` among them carry `leading_share`.
    """
    if top is not None:
        check_top(top)
    if fdr is not None and not 0 < fdr <= 1:
        raise SettingError(f"{flag('fdr', fdr)}: give a share above 0 and at most 1, such as 0.05.")
    if fdr is not None and events is None:
        raise SettingError(
            f"{flag('fdr')} tests the links on events. Add {flag('events')}; those of training will do."
        )
    warn_if_extrapolated(model)
    if by_entity:
        if source is not None or target is not None or events is not None:
            raise SettingError(
                f"{flag('by_entity', True)} ranks all entities, so it takes no {flag('source')}, "
                f"{flag('target')} or {flag('events')}."
            )
        return _ranked_entities(model, top or model.n_entities)
    links = _links(model, source, target, top or DEFAULT_LINKS)
    if not len(links.weight):
        warn(f"there is no link to list: {_why_no_link(model, source, target)}.")
    if events is None:
        return _table(model, links, {})
    from ..evidence.significance import evidence_in

    evidence, kept, shares = evidence_in(model, events, links, threads), np.arange(len(links.weight)), None
    if fdr is not None:
        passes = evidence.passes(fdr)
        shares = {key: str(value) for key, value in evidence.summary(fdr).items()}
        for rows, name in ((evidence.links.source, source), (evidence.links.target, target)):
            passes &= name is None or rows == entity_row(model.entity_names, name)
        kept = np.flatnonzero(passes)
        sources, targets, weights = (column[kept] for column in evidence.links)
        kept = kept[np.lexsort((targets, sources, -weights))][:top]
        if len(links.weight) and not len(kept):
            warn(
                f"no link passes {flag('fdr', fdr)}: in these events, chance or shared sequences could "
                "explain each. Leave it out to see the strongest."
            )
    table = _table(model, Links(*(column[kept] for column in evidence.links)), evidence.columns(kept))
    return table.replace_schema_metadata(shares)


def _table(model: Model, links: Links, evidence: dict[str, np.ndarray]) -> pa.Table:
    columns = {
        "source": take_names(model.entity_names, links.source),
        "target": take_names(model.entity_names, links.target),
    }
    for name, values in ({"weight": links.weight} | evidence).items():
        is_text = values.dtype.kind == "U"
        columns[name] = text_array(values.tolist()) if is_text else to_arrow(values, np.isfinite(values))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _why_no_link(model: Model, source: str | None, target: str | None) -> str:
    if model.n_entities == 1:
        return (
            "the model has one entity, and a link joins two. Each of its events triggers "
            f"{model.self_excitation.sum():.3g} more"
        )
    if (source is None and target is None) or not Adjacency(model).at_others.any():
        return "in this model, no entity influences another"
    if target is None:
        return f"in this model, {source!r} influences no other entity"
    return f"in this model, no other entity influences {target!r}"


def warn_if_extrapolated(model: Model) -> None:
    if (share := recorded(model.metadata, "observed_share")) is not None:
        warn(
            f"the model's delays are as long as its training windows, so its weights are extrapolated: only "
            f"{share:.1%} of them could show in the data."
        )


def _links(model: Model, source: str | None, target: str | None, top: int) -> Links:
    rows = [entity_row(model.entity_names, name) for name in (source, target) if name is not None]
    adjacency = Adjacency(model)
    if not rows:
        return strongest_links(adjacency, top)
    if len(rows) == 1:
        return links_of(adjacency, rows[0], top, outgoing=source is not None)
    if rows[0] == rows[1]:
        raise SettingError(
            f"{flag('source')} and {flag('target')} name the same entity. Its repeats are the model's "
            "`self_excitation`."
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
