"""Scoring a model on events, beside a Poisson process that knows only how often each entity acts."""

from __future__ import annotations

import math
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np

from ..data.load import read_events
from ..errors import LazyMHPError, SettingError, warn
from ..events import shared_window
from ..model import Model
from ..scoring.likelihood import Aligned, align, log_likelihood
from ..system.machine import thread_count
from ..system.progress import stage
from ..system.units import SECONDS_IN, describe_time
from .arguments import check_counts, kernel_seed
from .goodness import Fit, check_fit, rescaled_gaps
from .ranking import rank_events

_RANKING_KEYS = (
    *("ranked_events", "rankable_events", "hits_at_10", "hits_at_100", "mrr"),
    *("baseline_hits_at_10", "baseline_hits_at_100", "baseline_mrr"),
)


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `lazymhp evaluate --json` prints (docs/evaluation.md). Scores are in nats, and in `time_unit`."""

    log_likelihood: float
    log_likelihood_per_event: float
    baseline_log_likelihood_per_event: float | None  # None if the model lacks its training counts
    events: int  # those that were scored
    sequences: int
    unseen_events: int
    history_events: int
    time_unit: str | None
    observed_time: float
    window: tuple[float, float] | None  # on the events' own clock; None if it differs between sequences
    dates: bool = False  # that clock's times are Unix seconds that people wrote as dates
    # With `ranking`. The fractions are None if nothing could be ranked, or the model has no counts.
    ranked_events: int | None = None
    rankable_events: int | None = None  # more than `ranked_events` if those are a sample
    hits_at_10: float | None = None
    hits_at_100: float | None = None
    mrr: float | None = None
    baseline_hits_at_10: float | None = None
    baseline_hits_at_100: float | None = None
    baseline_mrr: float | None = None
    # With `goodness_of_fit`.
    ks_statistic: float | None = None
    ks_p_value: float | None = None
    tied_share: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Without the keys of the measures that were not asked for."""
        absent = (_RANKING_KEYS if self.ranked_events is None else ()) + (
            Fit._fields if self.ks_statistic is None else ()
        )
        return {key: value for key, value in asdict(self).items() if key not in absent}


@dataclass(frozen=True)
class Sums:
    """The parts of a score that add up over any division of the sequences."""

    log_likelihood: float = 0.0
    baseline_log_likelihood: float = 0.0  # NaN if the model has no baseline
    observed_time: float = 0.0
    events: int = 0
    sequences: int = 0
    unseen_events: int = 0
    history_events: int = 0

    def __add__(self, other: Sums) -> Sums:
        return Sums(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))


@stage("scoring")
def evaluate(
    model: Model,
    events: Any,
    *,
    ranking: bool = False,
    new_only: bool = False,
    rank_sample: int | None = None,
    seed: int = 0,
    goodness_of_fit: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Evaluation:
    """The exact log-likelihood of `events`, which may be anything that `read_events` takes.

    `ranking` also ranks the entity of each event by intensity: among those yet to act if `new_only`, and for
    at most `rank_sample` events, drawn with `seed`. `goodness_of_fit` adds the time-rescaling test.
    `workers` or `scheduler` divides the likelihood among Dask workers, which read `events` from its path.
    """
    check_counts({"--rank-sample": rank_sample})
    if not ranking and (new_only or rank_sample):
        raise SettingError("--new-only and --rank-sample apply to the ranking only. Add --ranking.")
    if workers is not None or scheduler is not None:
        if ranking or goodness_of_fit:
            raise SettingError(
                "--ranking and --goodness-of-fit run on one machine. Leave out --workers and --scheduler."
            )
        from ..api.evaluation import evaluate_on_cluster

        return evaluate_on_cluster(model, events, threads=threads, workers=workers, scheduler=scheduler)
    threads = thread_count(threads)
    events = read_events(events)
    window = shared_window(events)
    if events.window_inferred and window is not None:
        warn_of_other_window(model, window, events.time_unit, events.dates, events.source)
    aligned = align(model, events)
    result = summarise(model, add_up(model, aligned, threads), window, events.source)
    result = replace(result, dates=events.dates)
    if ranking:
        figures = rank_events(model, aligned, new_only=new_only, sample=rank_sample, seed=kernel_seed(seed))
        result = replace(result, **figures)
    if goodness_of_fit:
        result = replace(result, **check_fit(rescaled_gaps(model, aligned), aligned.events)._asdict())
    return result


def add_up(model: Model, aligned: Aligned, threads: int) -> Sums:
    events, rows, unseen = aligned
    scored = events.scored()
    count = int(np.count_nonzero(scored))
    baseline = math.nan
    if (rates := baseline_rates(model)) is not None:
        counts = np.bincount(
            events.entity if count == len(scored) else events.entity[scored], None, len(rows)
        )
        baseline = float((counts * np.log(rates[rows])).sum() - events.observed_time * rates.sum())
    return Sums(
        log_likelihood(model, events, rows, threads),
        baseline,
        events.observed_time,
        count,
        events.n_sequences,
        unseen,
        events.n_events - count,
    )


def summarise(model: Model, sums: Sums, window: tuple[float, float] | None, source: str) -> Evaluation:
    if sums.events == 0:
        cause = (
            "the model knows none of the entities that act. Check that both come from the same data"
            if sums.unseen_events
            else "every sequence is empty within its window. Check the windows"
        )
        raise LazyMHPError(f"{source}: there is no event to score: {cause}.")
    baseline = sums.baseline_log_likelihood / sums.events
    return Evaluation(
        log_likelihood=sums.log_likelihood,
        log_likelihood_per_event=sums.log_likelihood / sums.events,
        baseline_log_likelihood_per_event=baseline if math.isfinite(baseline) else None,
        events=sums.events,
        sequences=sums.sequences,
        unseen_events=sums.unseen_events,
        history_events=sums.history_events,
        time_unit=model.time_unit,
        observed_time=sums.observed_time,
        window=window,
    )


def baseline_rates(model: Model) -> np.ndarray | None:
    if model.event_counts is None or not model.observed_time:
        return None
    return np.maximum(model.event_counts, 0.5) / model.observed_time


def training_data(model: Model) -> dict[str, Any]:
    """What the model records of its training data. A person may have written it, so any key may be odd."""
    data = model.metadata.get("data")
    return data if isinstance(data, dict) else {}


def training_window(model: Model) -> tuple[float, float] | None:
    match training_data(model).get("window"):
        case [int() | float() as start, int() | float() as end] if 0 <= end - start < math.inf:
            return float(start), float(end)
    return None


def warn_of_other_window(
    model: Model, window: tuple[float, float], unit: str | None, dates: bool, source: str
) -> None:
    """For a window that nobody gave: a score is not comparable with one on another window."""
    if "window" not in training_data(model):
        return
    opening = f"{source}: no window was given, so it runs from {describe_window(window, dates)}"
    trained = training_window(model)
    if trained is None:
        warn(
            f"{opening}, while in training each sequence had its own. "
            "Scores depend on the window: give `preprocess` the same options as for the training data."
        )
        return
    scale = SECONDS_IN[model.time_unit] / SECONDS_IN[unit] if unit and model.time_unit else 1.0
    trained = trained[0] * scale, trained[1] * scale
    if not np.allclose(window, trained, rtol=1e-14, atol=0):
        warn(
            f"{opening}; the model's ran from {describe_window(trained, dates)}. "
            "Scores depend on the window: set it with `preprocess --start --end`, or use `split`."
        )


def describe_window(window: tuple[float, float], dates: bool) -> str:
    return f"{describe_time(window[0], dates)} to {describe_time(window[1], dates)}"
