"""The figures that the report's text, tables and line plots show."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.checks import altered
from ...events import Events, active_entities
from ...model import Model, recorded
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import largest
from ...scoring.alignment import Aligned
from ...scoring.likelihood import score_model
from ...scoring.stability import spectral_radius
from ..evaluate import baseline_rates, score_events
from ..goodness import check_fit, rescaled_gaps
from ..links.branching_ratio import branching_ratio, is_spectral_radius
from ..links.factors import factor_leaders
from ..shares import Shares, describe_delay, event_shares
from ..summary import likelihood_history, summarize_events
from .entities import LINKS_SHOWN, Entities
from .links import LINKS_LISTED, strongest_rows

# These keep the page readable and small.
_LEADERS_OF_A_FACTOR = 5
_MOST_FACTORS = 200
_POINTS_IN_A_PLOT = 300
_QUANTILES = 80
_FEWEST_GAPS = 10


def collect_findings(
    model: Model, entities: Entities, events: Events | None, threads: int, names: pa.Array | None = None
) -> dict[str, Any]:
    """Compute the variables of the page's templates. `names` are those to show for the entities."""
    found = _without_events(model) if events is None else _with_events(model, events, threads)
    shares: Shares | None = found["shares"]
    counts, names = model.event_counts, model.entity_names if names is None else names
    aligned = found.pop("aligned", None)
    links, tested = strongest_rows(model, names, aligned, LINKS_LISTED, threads)
    has_own_ratio = not is_spectral_radius(model)
    model, terms = altered(model, entity_names=names), model.terms
    return found | {
        "links": links,
        "tested": tested,
        "has_own_ratio": has_own_ratio,
        "branching_ratio": branching_ratio(model, aligned, threads) if aligned and has_own_ratio else None,
        "radius": spectral_radius(Adjacency(model)),
        **_delays(model, shares),
        "overall_leaders": None if counts is None else _leaders(model, entities.given),
        "event_leaders": _leaders(model, entities.at_others if entities.total is None else entities.total),
        "has_totals": entities.total is not None,
        "factors": _factor_rows(model, shares),
        "training": _training(model),
        "other_terms": {name: term for name, term in terms.present().items() if term is not terms.links},
        "groups": terms.groups(names, model.base_rate),
        "has_risk_set": bool(terms.risk_set),
        "has_links": bool(entities.at_others.any()),
    }


def _without_events(model: Model) -> dict[str, Any]:
    score = None
    ours, rates = recorded(model.metadata, "log_likelihood_per_event"), baseline_rates(model)
    counts = model.event_counts
    if ours is not None and np.isfinite(ours) and rates is not None and counts is not None and counts.any():
        baseline = (counts @ np.log(rates) - rates.sum() * model.observed_time) / counts.sum()
        score = _score(ours, float(baseline), on_training_data=True)
    needing_events = dict.fromkeys(["evaluation", "data", "fit", "sparsity"])
    return {"shares": event_shares(model), "score": score, **needing_events}


def _with_events(model: Model, events: Events, threads: int) -> dict[str, Any]:
    scores, aligned = score_events(model, events, threads)
    parts = score_model(model, aligned.events, aligned.rows, threads, shares=True).shares / scores.events
    active = np.sort(active_entities(events))[::-1]
    active = active[active > 0]
    ranks = np.unique(np.geomspace(1, len(active), _POINTS_IN_A_PLOT).round().astype(int))
    by_cause = np.split(parts, [model.dim, model.dim + model.timescales])
    ours, baseline = scores.log_likelihood_per_event, scores.baseline_log_likelihood_per_event
    data = {"name": os.path.basename(events.source), "unseen_events": scores.unseen_events}
    percent = 100 * active[ranks - 1] / events.n_entities
    return {
        "shares": Shares(max(0.0, 1 - parts.sum()), *by_cause),
        "score": _score(ours, baseline, scores.on_training_events),
        "data": summarize_events(events) | data,
        "evaluation": scores,
        "aligned": aligned,
        "fit": quantiles_of_fit(model, aligned),
        "sparsity": {"rank": ranks.tolist(), "percent": percent.tolist()},
    }


def _score(ours: float, baseline: float | None, on_training_data: bool) -> dict[str, Any] | None:
    if baseline is None:
        return None
    gain = ours - baseline
    odds = float(np.exp(min(abs(gain), 700)))
    return {
        "model": ours,
        "baseline": baseline,
        "gain": gain,
        "odds": odds,
        "on_training_data": on_training_data,
    }


def quantiles_of_fit(model: Model, aligned: Aligned) -> dict[str, Any] | None:
    """The test, and a Q-Q plot of evenly spaced exponential quantiles, as far as ten gaps lie beyond."""
    gaps = rescaled_gaps(model, aligned)
    if len(gaps) < _FEWEST_GAPS:
        return None
    expected = np.linspace(0, np.log(max(len(gaps) / 10, _FEWEST_GAPS)), min(len(gaps), _QUANTILES) + 1)[1:]
    observed = np.quantile(gaps, -np.expm1(-expected))
    test = check_fit(gaps, aligned.events)
    return {**test._asdict(), "expected": expected.tolist(), "observed": observed.tolist()}


def _delays(model: Model, shares: Shares | None) -> dict[str, Any]:
    """Each timescale, the fastest first, and the median delay over all of them."""
    means = 1 / model.decays
    weights = np.ones(model.timescales) if shares is None else shares.by_timescale(model)
    delays = [{"mean": means[k], "share": None if shares is None else weights[k]} for k in np.argsort(means)]
    parts = (weights / weights.sum()).tolist() if weights.any() else [1 / len(means)] * len(means)
    return {"delays": delays, "median_delay": describe_delay(model.decays, parts)["median_delay"]}


def _leaders(model: Model, values: np.ndarray) -> list[dict[str, Any]]:
    rows = [row for row in largest(values, LINKS_SHOWN) if values[row] > 0]
    return [{"name": model.entity_names[row].as_py(), "value": float(values[row])} for row in rows]


def _factor_rows(model: Model, shares: Shares | None) -> list[dict[str, Any]]:
    """The rows of the table of factors, the largest share first."""
    drivers, responders = factor_leaders(model, _LEADERS_OF_A_FACTOR)

    def names(rows: np.ndarray, weights: np.ndarray) -> list[str]:
        # Beside an entity that all but owns a side, the next ones are noise.
        return [model.entity_names[row].as_py() for row in rows[weights >= 0.01 * weights.max(initial=0)]]

    return [
        {
            "number": int(factor),
            "share": None if shares is None else float(shares.factors[factor]),
            "delay": 1 / model.decays[model.factor_timescale[factor]],
            "drivers": names(*drivers[factor]),
            "responders": names(*responders[factor]),
        }
        for factor in largest(np.zeros(model.dim) if shares is None else shares.factors, _MOST_FACTORS)
        if len(drivers[factor][0])
    ]


def _training(model: Model) -> dict[str, Any]:
    """What the model records of its training, with the curves of the likelihood and the objective."""
    metadata, curves = model.metadata, {}
    for name in ("log_likelihood", "objective"):
        values = np.array(likelihood_history(metadata, f"{name}_per_event"), float)
        epochs = np.unique(np.linspace(1, len(values), min(len(values), 10 * _POINTS_IN_A_PLOT)).astype(int))
        epochs = epochs[np.isfinite(values[epochs - 1])]
        if len(epochs):
            curves[name] = {"x": epochs.tolist(), "y": values[epochs - 1].round(5).tolist()}
    return {
        "curves": curves,
        "epochs": recorded(metadata, "epochs", kind=int),
        "converged": recorded(metadata, "converged", kind=bool),
        "events": None if model.event_counts is None else int(model.event_counts.sum()),
        "sequences": recorded(metadata, "data", "sequences", kind=int),
        "repeats": recorded(metadata, "data", "repeats", kind=bool),
    }
