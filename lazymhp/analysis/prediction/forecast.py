"""How many more events: the branching process, continued many times from what was observed."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_arrow
from ...data.load import read_events
from ...errors import SettingError, warn
from ...events import Events
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.alignment import align
from ...scoring.stability import is_unstable
from ...spelling import flag
from ...system.machine import require_memory, thread_count
from ...system.units import plural
from ..arguments import check_counts
from ..origin import Duration, ForecastOrigin, Instant, SequenceNames, forecast_origin
from .backtest import LEAST_PAST, calibrated, cut_at
from .branching import Samplers, background_events
from .continuations import Continuations, in_parts, outruns_training

COLUMNS = ["sequence", "at", "mean", "q05", "q50", "q95", "capped_share"]
# The default of `max_events`. Draws of an unstable model often reach their cap, so a lower one bounds the
# time.
_STABLE_CAP = 1_000_000
_UNSTABLE_CAP = 10_000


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
    """Estimate how many more events each sequence will have, by simulating all generations many times.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table
        The sequences so far: anything that `read_events` takes.
    horizon : float, str or timedelta, optional
        How far to look ahead: a number in the events' unit, or a duration such as "2d". By default, three
        mean delays of the slowest timescale.
    at : float, str or datetime, optional
        Where to look from: a time, or "last" for each sequence's last event. Later events are ignored. By
        default, the end of each sequence's window.
    sequence : str or list of str, optional
        The sequences to forecast. By default, all.
    new_only : bool, default False
        Let an entity act at most once in a sequence.
    draws : int, default 1000
        The simulated futures of each sequence.
    max_events : int, optional
        Stop a draw at so many events. By default a million, or from 10,000 if the model can explode.
    seed : int, default 0
        The same seed gives the same forecast, on any number of threads.
    threads : int, optional
        By default, all available cores.
    calibrate : Events, path or table, optional
        Past events, on which the forecasts are tried and then corrected. Without them, the interval holds
        only if the model is true.

    Returns
    -------
    pyarrow.Table
        `sequence`, `at`, the `mean` number of further events, its quantiles `q05`, `q50` and `q95`, and the
        `capped_share` of draws that reached `max_events`. Where that is above 0, the figures are lower
        bounds. `calibrate` adds `calibrated`, which says whether the row could be corrected.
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
    past = align(origin.model, read_events(calibrate)).events
    figures, is_corrected = forecast_figures(origin, past, draws, max_events, seed, threads)
    rows = _rows(origin, np.arange(len(is_corrected)), figures)
    yield len(rows), rows.append_column("calibrated", to_arrow(is_corrected))


def forecast_figures(
    origin: ForecastOrigin, past: Events | None, draws: int, max_events: int | None, seed: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return 5 × sequences (mean, three quantiles, capped share), and which sequences `past` corrected.

    The others are simulated.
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
        uncorrected = cut_at(origin, origin.events, origin.at, is_left)
        parts = _simulated(uncorrected, draws, max_events, seed, threads)
        figures[:, is_left] = np.hstack([part for _, part in parts])
    return figures, ~is_left


def _rows(origin: ForecastOrigin, chosen: np.ndarray, figures: np.ndarray) -> pa.RecordBatch:
    columns = [figures[0], *figures[1:4].astype(np.int64), figures[4]]
    return pa.RecordBatch.from_arrays([*origin.labels(chosen), *map(to_arrow, columns)], COLUMNS)


def _simulated(
    origin: ForecastOrigin, draws: int, max_events: int | None, seed: int, threads: int
) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
    """Yield batches of sequences, each with its 5 × sequences figures from simulation alone."""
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
    if outruns_training(origin):
        warn(
            "the horizon is far longer than all the time that the model was trained on, which cannot show "
            "whether the background lasts. So `q05` supposes that it stops, and the other figures that it "
            f"keeps its level. {flag('calibrate')} learns from other sequences how it fades."
        )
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
