"""How many more events: the branching process, continued many times from what was observed."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_arrow
from ...errors import SettingError, warn
from ...events import Events
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.stability import is_unstable
from ...spelling import flag
from ...system.machine import require_memory, thread_count
from ...system.units import plural
from ..arguments import check_counts
from ..origin import Duration, ForecastOrigin, Instant, SequenceNames, forecast_origin
from .backtest import LEAST_PAST, calibrated, cut_at, past_events
from .branching import Samplers, background_events
from .continuations import Continuations, in_parts

COLUMNS = ["sequence", "at", "mean", "q05", "q50", "q95", "capped_share"]
_STABLE_CAP, _UNSTABLE_CAP = 1_000_000, 10_000


def forecast(
    model: Model,
    events: Any,
    *,
    horizon: Duration = None,
    at: Instant = None,
    sequence: SequenceNames = None,
    new_only: bool = False,
    draws: int = 1000,
    max_events: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    calibrate: Any = None,
) -> pa.Table:
    """The mean and quantiles of each sequence's further events within `horizon`, all generations counted.

    `horizon`, `at` and `new_only` are as in `predict`. A draw stops at `max_events`: by default a million, or
    10,000 if the model is unstable. Where `capped_share` is above zero, the figures are lower bounds.

    The interval holds only if the model is true. `calibrate` names past events, on which the forecasts are
    tried and then corrected; the further column `calibrated` says for which sequences that was possible.
    """
    origin = forecast_origin(model, events, horizon=horizon, at=at, sequence=sequence, new_only=new_only)
    for hint in origin.hints:
        warn(hint)
    parts = forecasts(origin, draws, max_events, seed, threads, calibrate)
    return pa.Table.from_batches([part for _, part in parts])


def forecasts(
    origin: ForecastOrigin,
    draws: int,
    max_events: int | None,
    seed: int,
    threads: int | None,
    calibrate: Any = None,
) -> Generator[tuple[int, pa.RecordBatch], None, None]:
    """The rows of `forecast`, a part at a time, each with the number of sequences that it covers."""
    check_counts({"draws": draws, "max_events": max_events})
    threads = thread_count(threads)
    require_memory(32.0 * threads * draws, f"keeping {plural(draws, 'draw')}", f"Lower {flag('draws')}.")
    if calibrate is None:
        with closing(_simulated(origin, draws, max_events, seed, threads)) as parts:
            for chosen, figures in parts:
                yield len(chosen), _rows(origin, chosen, figures)
        return
    past = past_events(calibrate, origin)
    figures, is_corrected = forecast_figures(origin, past, draws, max_events, seed, threads)
    rows = _rows(origin, np.arange(len(is_corrected)), figures)
    yield len(rows), rows.append_column("calibrated", to_arrow(is_corrected))


def forecast_figures(
    origin: ForecastOrigin, past: Events | None, draws: int, max_events: int | None, seed: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each column of figures.

    Then which sequences the `past` corrected: the others are simulated.
    """
    figures = np.full((5, origin.events.n_sequences), np.nan)
    if past is not None:
        figures[:4], figures[4] = calibrated(origin, past, seed, threads).T, 0
    is_left = np.isnan(figures[0])
    if is_left.any():
        if past is not None:
            warn(
                f"{past.source}: fewer than {LEAST_PAST} of its other sequences were watched at the same "
                f"age and for the whole horizon, for {np.count_nonzero(is_left):,} of "
                f"{plural(len(is_left), 'sequence')}. Those keep the model's own forecast, which holds only "
                f"if the model is true. Give more past sequences, or a shorter {flag('horizon')}."
            )
        parts = _simulated(
            cut_at(origin, origin.events, origin.at, is_left), draws, max_events, seed, threads
        )
        figures[:, is_left] = np.hstack([part for _, part in parts])
    return figures, ~is_left


def _rows(origin: ForecastOrigin, chosen: np.ndarray, figures: np.ndarray) -> pa.RecordBatch:
    columns = [figures[0], *figures[1:4].astype(np.int64), figures[4]]
    return pa.RecordBatch.from_arrays([*origin.labels(chosen), *map(to_arrow, columns)], COLUMNS)


def _simulated(
    origin: ForecastOrigin, draws: int, max_events: int | None, seed: int, threads: int
) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
    adjacency = Adjacency(origin.model)
    unstable = not origin.new_only and is_unstable(adjacency)
    background = background_events(origin.model, origin.at, origin.horizon, origin.new_only)
    if not origin.new_only and background > max(max_events or 0, _STABLE_CAP):
        raise SettingError(
            f"{flag('horizon')}: the base rates alone give {background:.3g} events a sequence in that time, "
            f"too many to draw. Shorten it, or raise {flag('max_events')}."
        )
    cap = max_events or (max(_UNSTABLE_CAP, int(10 * background)) if unstable else _STABLE_CAP)
    if origin.model.terms.can_explode and not (max_events or unstable):
        cap = max(_UNSTABLE_CAP, int(100 * background), 10 * int(origin.events.lengths().max(initial=0)))
    parts, capped = in_parts(origin.events.n_sequences), 0
    with Samplers(adjacency, cap, origin.new_only, threads) as samplers:
        continuations = Continuations(origin, samplers, draws, cap, seed)
        for chosen, figures in zip(parts, samplers.map(continuations.summaries, parts), strict=True):
            capped += int(np.count_nonzero(figures[4]))
            yield chosen, figures[:5]
    if capped:
        warn(
            ("the model is unstable (its spectral radius is 1 or more), and " if unstable else "")
            + f"draws of {plural(capped, 'sequence')} stopped at the cap of {plural(cap, 'event')}, so their "
            f"figures are lower bounds (see `capped_share`). {flag('max_events')} sets the cap."
        )
    elif unstable:
        warn(f"the model is unstable, but no draw reached the cap of {plural(cap, 'event')} in this horizon.")
