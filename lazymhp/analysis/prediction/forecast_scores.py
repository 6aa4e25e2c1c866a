"""Scoring forecasts: watch each sequence for a while from its first event, then count what follows."""

from typing import Any

import numpy as np

from ...columns.arrays import find_names
from ...data.load import read_events
from ...errors import LazyMHPError, warn
from ...events import Events
from ...model import Model
from ...scoring.alignment import align
from ...spelling import flag
from ...system.units import describe_duration, parse_duration, unit_ratio
from ..origin import ForecastOrigin
from .backtest import LEAST_PAST, LEAST_SEEN, counts_by, cut_at, first_times
from .forecast import forecast_figures

_DRAWS = 200  # for each sequence; fewer than in `forecast`, since the errors are averaged over many
_MOST_SEQUENCES = 20_000  # of more, evenly spaced ones are scored, to bound the time


def score_forecasts(
    model: Model, events: Events, watch: Any, horizon: Any, calibrate: Any, seed: int, threads: int
) -> dict[str, Any]:
    """Return the `forecast_` fields of `Evaluation`. A plain `watch` or `horizon` is in the events' unit."""
    unit, (events, rows, _) = events.time_unit, align(model, events, warnings=False)
    past = None if calibrate is None else align(model, read_events(calibrate)).events
    watch, horizon = _task(events if past is None else past, model, unit, watch, horizon)
    at, chosen, seen, counts = _cases(events, watch, horizon)
    if not chosen.any():
        raise LazyMHPError(
            f"{events.source}: no sequence has {LEAST_SEEN} events within "
            f"{describe_duration(watch, model.time_unit)} of its first, and "
            f"{describe_duration(horizon, model.time_unit)} more in its window. Change {flag('watch')} or "
            f"{flag('horizon')}."
        )
    kept = slice(None, None, -(-len(counts) // _MOST_SEQUENCES))
    chosen[np.delete(np.flatnonzero(chosen), kept)] = False
    new_only = bool(model.terms.risk_set)
    uncut = ForecastOrigin(model=model, events=events, rows=rows, at=at, horizon=horizon, new_only=new_only)
    origin, truth = cut_at(uncut, events, at, chosen), np.log2(1 + counts[kept])
    low, middle, high = forecast_figures(origin, past, _DRAWS, None, seed, threads)[0][1:4]
    baseline = _regression(seen[kept], truth, past, origin.events, watch, horizon)
    return {
        "forecast_msle": float(np.mean(np.square(np.log2(1 + middle) - truth))),
        "baseline_forecast_msle": None if baseline is None else float(np.mean(np.square(baseline - truth))),
        "forecast_coverage": float(np.mean((low <= counts[kept]) & (counts[kept] <= high))),
        "forecast_sequences": len(truth),
        "forecast_watch": watch,
        "forecast_horizon": horizon,
    }


def _task(events: Events, model: Model, unit: str | None, watch: Any, horizon: Any) -> tuple[float, float]:
    """The watch and the horizon in the model's unit. By default they end at quartiles of the ages."""
    ages = events.time - events.for_each_event(first_times(events))
    early, late = np.quantile(ages, [0.25, 0.75]) if len(ages) else (0.0, 0.0)
    unit, scale = unit or model.time_unit, unit_ratio(unit, model.time_unit)
    if watch is not None:
        early = 0.0 if str(watch) in ("0", "0.0") else parse_duration(watch, unit, "watch") * scale
    if horizon is None and late <= early:
        raise LazyMHPError(f"{events.source}: most events come within the watch. Give {flag('horizon')}.")
    length = float(late - early) if horizon is None else parse_duration(horizon, unit, "horizon") * scale
    return float(early), length


def _cases(events: Events, watch: float, horizon: float) -> tuple[np.ndarray, ...]:
    """Return each sequence's origin, whether it can be scored, and for those that can, inputs and true
    counts.

    The inputs are the baseline regression's: 1, and log(1 + events) in the watch and in its second half.
    """
    at = first_times(events) + watch
    seen = counts_by(events, at)
    chosen = (seen >= LEAST_SEEN) & (at >= events.start) & (at + horizon <= events.end)
    recent = seen - counts_by(events, at - watch / 2)
    inputs = np.column_stack([np.ones(len(at)), np.log1p(seen), np.log1p(recent)])
    return at, chosen, inputs[chosen], (counts_by(events, at + horizon) - seen)[chosen]


def _regression(
    inputs: np.ndarray, truth: np.ndarray, past: Events | None, events: Events, watch: float, horizon: float
) -> np.ndarray | None:
    """Predict log₂(1 + count) by least squares on the past sequences, or failing those by leaving one out."""
    if past is not None:
        others = past.select(sequences=find_names(past.sequence_names, events.sequence_names) < 0)
        _, _, known, counts = _cases(others, watch, horizon)
        if len(counts) >= LEAST_PAST:
            return np.maximum(inputs @ np.linalg.lstsq(known, np.log2(1 + counts))[0], 0)
    inverse = np.linalg.pinv(inputs)
    leverage = np.vecdot(inputs, inverse.T)
    if leverage.max() > 0.999:
        warn(f"{events.source}: too few sequences to fit the regression that forecasts are held against.")
        return None
    return np.maximum(truth - (truth - inputs @ (inverse @ truth)) / (1 - leverage), 0)
