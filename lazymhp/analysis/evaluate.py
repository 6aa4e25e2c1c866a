"""Scoring a model on events, beside a Poisson process and beside the same model without particular links."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import LazyMHPError
from ..events import Events, shared_window
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import Aligned, align, warn_if_window_was_inferred
from .evidence.link_gain import link_gain, null_model, score_blocks
from .goodness import Fit
from .notebook import html_table
from .score_lines import score_lines

_RANKS = ("hits_at_10", "hits_at_100", "mrr")
# The keys of each measure that must be asked for. The first is None only if it was not.
_OPTIONAL = (
    ("ranked_events", "rankable_events", *(prefix + name for prefix in ("", "baseline_") for name in _RANKS)),
    Fit._fields,
    ("next_events", *(prefix + name for prefix in ("next_", "baseline_next_") for name in _RANKS)),
    (
        "forecast_sequences",
        "forecast_msle",
        "baseline_forecast_msle",
        "forecast_coverage",
        "forecast_watch",
        "forecast_horizon",
    ),
    ("network_links", "network_auc", "network_break_even"),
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
    repeated_events: int = 0  # left out, under the term `once`
    # Over the null model. The error is None if the events are too few.
    link_gain_per_event: float | None = None
    link_gain_error: float | None = None
    link_verdict: str | None = None  # in words
    on_training_events: bool = False  # then every score flatters
    # With `next`.
    next_events: int | None = None
    next_hits_at_10: float | None = None
    next_hits_at_100: float | None = None
    next_mrr: float | None = None
    baseline_next_hits_at_10: float | None = None
    baseline_next_hits_at_100: float | None = None
    baseline_next_mrr: float | None = None
    # With `forecast`.
    forecast_sequences: int | None = None
    forecast_msle: float | None = None
    baseline_forecast_msle: float | None = None
    forecast_coverage: float | None = None
    forecast_watch: float | None = None
    forecast_horizon: float | None = None
    # With `network`.
    network_links: int | None = None
    network_auc: float | None = None
    network_break_even: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Without the keys of the measures that were not asked for."""
        absent = {key for keys in _OPTIONAL if getattr(self, keys[0]) is None for key in keys}
        return {key: value for key, value in asdict(self).items() if key not in absent}

    def _repr_html_(self) -> str:
        return html_table("Evaluation", score_lines(self))


class ScoreSums(NamedTuple):
    """The parts of a score that add up over any division of the sequences."""

    log_likelihood: float
    observed_time: float  # in the model's unit
    events: int  # those of entities that the model knows, history included


def score_events(model: Model, events: Events, threads: int) -> tuple[Evaluation, Aligned]:
    warn_if_window_was_inferred(model, events)
    aligned = known, rows, unseen = align(model, events)
    scored = known.scored()
    counts = np.bincount(known.entity if scored.all() else known.entity[scored], None, len(rows))
    found = score_blocks(Adjacency(model).kernel_model(), known, rows, threads, events.n_sequences == 1)
    null = score_blocks(
        Adjacency(null_model(model)).kernel_model(), known, rows, threads, events.n_sequences == 1
    )
    sums = ScoreSums(found.log_likelihood, known.observed_time, known.n_events)
    result = summarise(model, sums, rows, counts, unseen, events, shared_window(events))
    result = replace(result, **link_gain(found, null, result.on_training_events))
    if model.terms.risk_set:
        result = replace(
            result, repeated_events=int(np.count_nonzero(events.scored())) - unseen - result.events
        )
    return result, aligned


def summarise(
    model: Model,
    sums: ScoreSums,
    rows: np.ndarray,
    counts: np.ndarray,
    unseen: int,
    data: Any,
    window: tuple[float, float] | None,
) -> Evaluation:
    """`counts` are the scored events of the model's `rows`. `data` is the events, or their summary."""
    if (events := int(counts.sum())) == 0:
        cause = (
            "the model knows none of the entities that act. Check that both come from the same data"
            if unseen
            else "every sequence is empty within its window. Check the windows"
        )
        raise LazyMHPError(f"{data.source}: there is no event to score: {cause}.")
    baseline = math.nan
    if (rates := baseline_rates(model)) is not None:
        baseline = float((counts * np.log(rates[rows])).sum() - sums.observed_time * rates.sum()) / events
    return Evaluation(
        log_likelihood=sums.log_likelihood,
        log_likelihood_per_event=sums.log_likelihood / events,
        baseline_log_likelihood_per_event=baseline if math.isfinite(baseline) else None,
        events=events,
        sequences=data.n_sequences,
        unseen_events=unseen,
        history_events=sums.events - events,
        time_unit=model.time_unit,
        observed_time=sums.observed_time,
        window=window,
        dates=data.dates,
        on_training_events=_has_training_counts(model, rows, counts),
    )


def _has_training_counts(model: Model, rows: np.ndarray, counts: np.ndarray) -> bool:
    known = model.event_counts
    return known is not None and bool(known.sum() == counts.sum()) and np.array_equal(known[rows], counts)


def baseline_rates(model: Model) -> np.ndarray | None:
    if model.event_counts is None or not model.observed_time:
        return None
    return np.maximum(model.event_counts, 0.5) / model.observed_time
