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
from .evidence.link_gain import Placebos, link_gain, null_model, score_with_placebos
from .notebook import html_table
from .score_lines import score_lines

# The measures that must be asked for: a field that is None only if it was not, and how all its fields begin.
_OPTIONAL = {
    "ranked_events": ("rank", "hits_", "mrr", "baseline_hits_", "baseline_mrr"),
    "ks_statistic": ("ks_", "tied_share"),
    "next_events": ("next_", "baseline_next_"),
    "forecast_sequences": ("forecast_", "baseline_forecast_"),
    "network_links": ("network_",),
}


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The scores of a model on some events, as `evaluate` returns them.

    Log-likelihoods are in nats, and depend on `time_unit`. The fields of a measure that was not asked for are
    None.

    Attributes
    ----------
    log_likelihood, log_likelihood_per_event : float
        The exact log-likelihood, and that divided by `events`. Higher is better.
    baseline_log_likelihood_per_event : float or None
        The same for a Poisson process at the training rates. None if the model lacks its training counts.
    events, sequences : int
        How many were scored.
    unseen_events, repeated_events : int
        The events left out because the model never saw their entity, or because it lets an entity act only
        once in a sequence.
    history_events : int
        The events before their window, which excite later ones but are not scored.
    time_unit : str or None
        The model's unit.
    observed_time : float
        The total length of the windows, in that unit.
    window : tuple of float, or None
        The start and end of all sequences, in the events' own unit. None if they differ.
    dates : bool
        Whether the events' times were written as dates. `window` is then in Unix seconds.
    link_gain_per_event, link_gain_error : float or None
        The gain over the null model, in which every source is alike, and its standard error. The error is
        None if the events are too few.
    link_verdict : str or None
        What the link gain and the timing gain show, in words.
    on_training_events : bool
        Whether these seem to be the training events, on which every score is too good.
    ranked_events, rankable_events : int or None
        With `ranking`: how many events were ranked, and from how many they were sampled.
    hits_at_10, hits_at_100, mrr : float or None
        The shares of those whose entity was in the top 10 and 100 by intensity, and the mean reciprocal rank.
    baseline_hits_at_10, baseline_hits_at_100, baseline_mrr : float or None
        The same for a ranking by the number of training events.
    ks_statistic, ks_p_value, tied_share : float or None
        With `goodness_of_fit`: the Kolmogorov–Smirnov test of the rescaled gaps, and the share of events that
        have the time of the one before.
    next_events : int or None
        With `next`: how many first events of an entity were ranked without their time.
    next_hits_at_10, next_hits_at_100, next_mrr : float or None
        The measures of that ranking.
    baseline_next_hits_at_10, baseline_next_hits_at_100, baseline_next_mrr : float or None
        The same for a ranking by the number of training events.
    forecast_sequences : int or None
        With `forecast`: how many sequences were forecast.
    forecast_msle, baseline_forecast_msle : float or None
        The mean squared error of log₂(1 + count), for the median forecast and for a simple regression.
    forecast_coverage : float or None
        The share of true counts within the 90% interval.
    forecast_watch, forecast_horizon : float or None
        How long each sequence was watched, and how far it was forecast, in `time_unit`.
    network_links : int or None
        With `network`: the number n of true links.
    network_auc, network_break_even : float or None
        The chance that a true link outweighs another pair, and the share of true links among the n strongest.
    timing_gain_per_event, timing_gain_error : float or None
        The link gain, less the same gain on copies of the events with each sequence's entities permuted, and
        its standard error.
    """

    log_likelihood: float
    log_likelihood_per_event: float
    baseline_log_likelihood_per_event: float | None
    events: int
    sequences: int
    unseen_events: int
    history_events: int
    time_unit: str | None
    observed_time: float
    window: tuple[float, float] | None
    dates: bool = False
    ranked_events: int | None = None
    rankable_events: int | None = None
    hits_at_10: float | None = None
    hits_at_100: float | None = None
    mrr: float | None = None
    baseline_hits_at_10: float | None = None
    baseline_hits_at_100: float | None = None
    baseline_mrr: float | None = None
    ks_statistic: float | None = None
    ks_p_value: float | None = None
    tied_share: float | None = None
    repeated_events: int = 0
    link_gain_per_event: float | None = None
    link_gain_error: float | None = None
    link_verdict: str | None = None
    on_training_events: bool = False
    next_events: int | None = None
    next_hits_at_10: float | None = None
    next_hits_at_100: float | None = None
    next_mrr: float | None = None
    baseline_next_hits_at_10: float | None = None
    baseline_next_hits_at_100: float | None = None
    baseline_next_mrr: float | None = None
    forecast_sequences: int | None = None
    forecast_msle: float | None = None
    baseline_forecast_msle: float | None = None
    forecast_coverage: float | None = None
    forecast_watch: float | None = None
    forecast_horizon: float | None = None
    network_links: int | None = None
    network_auc: float | None = None
    network_break_even: float | None = None
    timing_gain_per_event: float | None = None
    timing_gain_error: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as `lazymhp evaluate --json` prints them.

        Returns
        -------
        dict
            The fields by name, without those of the measures that were not asked for.
        """
        absent = tuple(start for key in _OPTIONAL if getattr(self, key) is None for start in _OPTIONAL[key])
        return {key: value for key, value in asdict(self).items() if not key.startswith(absent)}

    def _repr_html_(self) -> str:
        return html_table("Evaluation", score_lines(self))


class ScoreSums(NamedTuple):
    """The parts of a score that add up over any division of the sequences."""

    log_likelihood: float
    observed_time: float  # in the model's unit
    events: int  # those of entities that the model knows, history included


def score_events(model: Model, events: Events, threads: int, seed: int = 0) -> tuple[Evaluation, Aligned]:
    """Return the log-likelihood and the links' gains, with the events as they were aligned to the model."""
    warn_if_window_was_inferred(model, events)
    aligned = known, rows, unseen = align(model, events)
    scored = known.scored()
    counts = np.bincount(known.entity if scored.all() else known.entity[scored], None, len(rows))
    placebos = Placebos.of(events.n_events, events.n_sequences, seed)
    found, null = (
        score_with_placebos(Adjacency(each).kernel_model(), known, rows, threads, placebos)
        for each in (model, null_model(model))
    )
    sums = ScoreSums(found[0].log_likelihood, known.observed_time, known.n_events)
    result = summarise(model, sums, rows, counts, unseen, events, shared_window(events))
    result = replace(result, **link_gain(found, null, result.on_training_events))
    if model.terms.risk_set:
        repeated = int(np.count_nonzero(events.scored())) - unseen - result.events
        result = replace(result, repeated_events=repeated)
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
    """Build an `Evaluation` from a score and its Poisson baseline, Σ_x n_x · log r_x − time · Σ_x r_x.

    `counts` has n for the model's `rows`, and r is `baseline_rates`. `data` is the events, or their summary.
    """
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
    """The Poisson rates (D): training events ÷ observed time. An entity with none counts as half an event."""
    if model.event_counts is None or not model.observed_time:
        return None
    return np.maximum(model.event_counts, 0.5) / model.observed_time
