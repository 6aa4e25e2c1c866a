"""Scoring forecasts: watch each sequence for a while from its first event, then count what follows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...columns.arrays import find_names
from ...errors import LazyMHPError, warn
from ...events import Events
from ...model import Model
from ...scoring.alignment import align
from ...spelling import flag
from ...system.units import describe_duration, parse_duration, unit_ratio
from ..origin import ForecastOrigin
from .backtest import LEAST_PAST, LEAST_SEEN, counts_by, cut_at, first_times, past_events
from .forecast import forecast_figures

_DRAWS = 200
_MOST_SEQUENCES = 20_000


def score_forecasts(
    model: Model, events: Events, watch: Any, horizon: Any, calibrate: Any, seed: int, threads: int
) -> dict[str, Any]:
    """The forecasts' keys of an `Evaluation`. Plain numbers are in the events' own unit."""
    unit, (events, rows, _) = events.time_unit, align(model, events, warnings=False)
    blank = ForecastOrigin(
        model=model,
        events=events,
        rows=rows,
        at=events.end,
        horizon=0,
        new_only=bool(model.terms.risk_set),
        hints=[],
    )
    past = None if calibrate is None else past_events(calibrate, blank)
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
    origin, truth = cut_at(replace(blank, horizon=horizon), events, at, chosen), np.log2(1 + counts[kept])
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
    """By default, from the first quartile of the events' ages to the third. In the model's unit."""
    ages = events.time - events.for_each_event(first_times(events))
    early, late = np.quantile(ages, [0.25, 0.75]) if len(ages) else (0.0, 0.0)
    unit, scale = unit or model.time_unit, unit_ratio(unit, model.time_unit)
    if watch is not None:
        early = 0.0 if str(watch) in ("0", "0.0") else parse_duration(watch, unit, "watch") * scale
    if horizon is None and late <= early:
        raise LazyMHPError(f"{events.source}: most events come within the watch. Give {flag('horizon')}.")
    return float(early), float(late - early) if horizon is None else parse_duration(
        horizon, unit, "horizon"
    ) * scale


def _cases(events: Events, watch: float, horizon: float) -> tuple[np.ndarray, ...]:
    """Each sequence's moment, and whether it is a case. For those: the regression's inputs, and the count."""
    at = first_times(events) + watch
    seen = counts_by(events, at)
    chosen = (seen >= LEAST_SEEN) & (at >= events.start) & (at + horizon <= events.end)
    inputs = np.column_stack(
        [np.ones(len(at)), np.log1p(seen), np.log1p(seen - counts_by(events, at - watch / 2))]
    )
    return at, chosen, inputs[chosen], (counts_by(events, at + horizon) - seen)[chosen]


def _regression(
    inputs: np.ndarray, truth: np.ndarray, past: Events | None, events: Events, watch: float, horizon: float
) -> np.ndarray | None:
    """Least squares on the past sequences; failing those, on all the cases but the one predicted."""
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
