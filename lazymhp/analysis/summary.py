"""The facts about a file that `info` and the report show."""

import json
from typing import Any

import numpy as np

from ..data.load import read_events
from ..events import Events, active_entities, is_tied
from ..files.inputs import PathLike, open_input
from ..files.model_file import read_model
from ..files.parquet import open_parquet, read_description
from ..model import Model, recorded
from ..scoring.adjacency.operator import Adjacency
from ..scoring.stability import spectral_radius
from .shares import delay_shares, describe_delay, describe_terms


def summarize_file(path: PathLike) -> dict[str, Any]:
    """Describe a file of a model, a checkpoint or events. The key `kind` says which it is.

    Every value but `fitted_terms` can be written as JSON.
    """
    with open_input(path) as source:
        description: dict[str, Any] = {}
        if source.is_parquet():
            with open_parquet(source) as file:
                description = read_description(file, source.label) or {}
        if description.get("kind") == "checkpoint":
            return _finite(description)
        if description.get("kind") == "model":
            model = read_model(source)
            return summarize_model(model) | {"fitted_terms": model.terms}
        return summarize_events(read_events(source))


def summarize_events(events: Events) -> dict[str, Any]:
    """Counts, times and windows. A sequence's sparsity is the share of all entities that act in it."""
    lengths, active = events.lengths(), active_entities(events)
    shares = active / max(1, events.n_entities)
    tied = np.count_nonzero(is_tied(events))
    return {
        "kind": "events",
        "events": events.n_events,
        "history_events": events.n_events - int(np.count_nonzero(events.scored())),
        "sequences": events.n_sequences,
        "empty_sequences": int(np.count_nonzero(lengths == 0)),
        "entities": events.n_entities,
        "first_time": float(events.time.min()) if events.n_events else None,
        "last_time": float(events.time.max()) if events.n_events else None,
        "time_unit": events.time_unit,
        "dates": events.dates,
        "time_zone": events.time_zone,
        "start": float(events.start.min()),
        "end": float(events.end.max()),
        "one_window": bool(np.ptp(events.start) == 0 and np.ptp(events.end) == 0),
        "observed_time": events.observed_time,
        "median_sequence_events": float(np.median(lengths)),
        "max_sequence_events": int(lengths.max()),
        "sparsity": float(shares.mean()),
        "median_sparsity": float(np.median(shares)),
        "max_sparsity": float(shares.max()),
        "repeat_share": (events.n_events - int(active.sum())) / max(1, events.n_events),
        "tied_share": int(tied) / max(1, events.n_events),
        "marks": None if events.mark is None else "numbers" if events.mark_names is None else "names",
    }


def summarize_model(model: Model) -> dict[str, Any]:
    """The model's shape and stability, then whatever it records of its training."""
    radius, shares = spectral_radius(Adjacency(model)), delay_shares(model)
    facts = {
        "kind": "model",
        "entities": model.n_entities,
        "dim": model.dim,
        "timescales": model.timescales,
        "decays": model.decays.tolist(),
        "time_unit": model.time_unit,
        "spectral_radius": radius,
        "stable": radius < 1,
        **describe_terms(model),
        "delay_shares": shares,
    }
    facts |= {key: value for key, value in model.metadata.items() if key not in facts}
    groups = model.terms.groups(model.entity_names, model.base_rate)
    return _finite(facts | {"leading_entities": groups} | describe_delay(model.decays, shares))


def likelihood_history(metadata: dict[str, Any], key: str = "log_likelihood_per_event") -> list[float]:
    """The recorded value of `key` at each epoch of training, or an empty list."""
    history = recorded(metadata, "history", key, kind=list) or []
    return history if all(isinstance(value, int | float) for value in history) else []


def _finite(facts: dict[str, Any]) -> dict[str, Any]:
    """Null for NaN and infinity, which Python writes into hand-made metadata and JSON does not allow."""
    return json.loads(json.dumps(facts), parse_constant=lambda _: None)
