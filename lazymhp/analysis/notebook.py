"""The short summaries that a notebook shows of a model, of events and of an evaluation."""

from collections.abc import Mapping
from html import escape

import numpy as np

from ..columns.arrays import take_names
from ..events import Events
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.adjacency.strongest import largest, strongest_links
from ..scoring.alignment import describe_window
from ..system.units import describe_duration, listed, plural
from .shares import delay_shares, describe_delay, describe_triggered, triggered_share

_NAMES_SHOWN = 3
_LONGEST_NAME = 60  # characters
_QUICK_ENTITIES = 20_000  # beyond, the search for the strongest links could keep a cell waiting


def html_table(title: str, rows: Mapping[str, str]) -> str:
    cell = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>"
        for name, text in rows.items()
    )
    return f"<table><caption {cell}><b>{escape(title)}</b></caption>{body}</table>"


def model_html(model: Model) -> str:
    rows = {
        "size": f"{plural(model.n_entities, 'entity')}, {plural(model.dim, 'factor')}",
        "mean delay": listed([describe_duration(1 / decay, model.time_unit) for decay in model.decays]),
    }
    is_quick = model.n_entities <= _QUICK_ENTITIES
    if median := describe_delay(model.decays, delay_shares(model) if is_quick else None)["median_delay"]:
        rows["median delay"] = describe_duration(median, model.time_unit)
    rows["terms"] = listed(list(model.terms)) or "none"
    if (share := triggered_share(model)) is not None:
        rows["triggered"] = describe_triggered(share)
    if is_quick:
        links = strongest_links(Adjacency(model), _NAMES_SHOWN)
        ends = (_names(model, side) for side in (links.source, links.target))
        said = [f"{y} → {x} ({weight:.3g})" for y, x, weight in zip(*ends, links.weight, strict=True)]
        rows["strongest links, untested"] = listed(said) or "none"
    return html_table("Hawkes model", rows)


def events_html(events: Events) -> str:
    sizes = (events.n_events, "event"), (events.n_entities, "entity"), (events.n_sequences, "sequence")
    rows = {"size": listed([plural(*size) for size in sizes]), "time unit": events.time_unit or "not named"}
    if events.n_events:
        rows["observed"] = describe_window((events.start.min(), events.end.max()), events.dates)
        counts = np.bincount(events.entity)
        busiest = largest(counts.astype(float), _NAMES_SHOWN)
        named = zip(_names(events, busiest), counts[busiest], strict=True)
        rows["busiest"] = listed([f"{name} ({count:,})" for name, count in named])
    return html_table("Events", rows)


def _names(holder: Model | Events, rows: np.ndarray) -> list[str]:
    names = take_names(holder.entity_names, rows).to_pylist()
    return [name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…" for name in names]
