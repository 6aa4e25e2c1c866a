"""`lazymhp.evaluate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.arguments import check_counts, kernel_seed
from ..analysis.evaluate import Evaluation, score_events, summarise
from ..analysis.evidence.link_gain import link_gain, null_model
from ..analysis.goodness import check_fit, rescaled_gaps
from ..analysis.origin import Duration
from ..analysis.ranking import rank_events, rank_next
from ..columns.arrays import find_names
from ..data.load import load_events
from ..errors import SettingError
from ..model import Model
from ..scoring.alignment import (
    warn_of_missing_marks,
    warn_of_other_window,
    warn_of_repeats,
    warn_of_unknown_unit,
    warn_of_unseen,
)
from ..spelling import flag
from ..system.machine import thread_count
from ..system.progress import stage
from .placement import Placement

if TYPE_CHECKING:
    from ..cluster.remote_data import ClusterData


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
    next: bool = False,
    forecast: bool = False,
    watch: Duration = None,
    horizon: Duration = None,
    calibrate: Any = None,
    network: Any = None,
) -> Evaluation:
    """Score a model on events: the exact log-likelihood, what the links and their timing gain, and more.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table
        Anything that `read_events` takes. Use events that the model was not trained on.
    ranking : bool, default False
        Also rank the entity of each event by its intensity, beside a ranking by popularity.
    new_only : bool, default False
        In that ranking, leave out the entities that have already acted in the sequence.
    rank_sample : int, optional
        Rank a sample of at most so many events. By default 2 billion ÷ entities, and at least 1,000.
    seed : int, default 0
        The seed of the permutations, the samples and the forecasts.
    goodness_of_fit : bool, default False
        Also run the time-rescaling test.
    threads : int, optional
        By default, all available cores.
    workers : int, optional
        Divide the likelihood among so many local Dask workers, which read `events` from its path.
    scheduler : str, optional
        The address of a running Dask scheduler, to use its workers instead.
    next : bool, default False
        Also rank each newcomer to a sequence, without being told its time.
    forecast : bool, default False
        Also score forecasts of each sequence's growth, beside a regression.
    watch : float, str or timedelta, optional
        Forecast from this long after a sequence's first event. By default, the first quartile of the events'
        ages in their sequences.
    horizon : float, str or timedelta, optional
        How far to forecast. By default, up to the third quartile.
    calibrate : Events, path or table, optional
        Past events, by which the forecasts are corrected.
    network : path or table, optional
        Also score the links against these true ones, with the columns `source` and `target`.

    Returns
    -------
    Evaluation
        The scores. The fields of the measures that were not asked for are None.

    Notes
    -----
    `ranking`, `next`, `forecast` and `goodness_of_fit` run on one machine, without `workers` or `scheduler`.
    """
    check_counts({"rank_sample": rank_sample})
    if not (ranking or next) and (new_only or rank_sample):
        raise SettingError(
            f"{flag('new_only', True)} and {flag('rank_sample')} apply to the ranking only. Add "
            f"{flag('ranking', True)}."
        )
    if not forecast and any(value is not None for value in (watch, horizon, calibrate)):
        raise SettingError(
            f"{flag('watch')}, {flag('horizon')} and {flag('calibrate')} apply to forecasts only. Add "
            f"{flag('forecast', True)}."
        )
    figures: dict[str, Any] = {}
    if network is not None:
        from ..analysis.evidence.network import score_network

        figures |= score_network(model, network, kernel_seed(seed))
    if workers is not None or scheduler is not None:
        if ranking or goodness_of_fit or next or forecast:
            raise SettingError(
                f"{flag('ranking', True)}, {flag('next', True)}, {flag('forecast', True)} and "
                f"{flag('goodness_of_fit', True)} run on one machine. Leave out {flag('workers')} and "
                f"{flag('scheduler')}."
            )
        with Placement(threads=threads, workers=workers, scheduler=scheduler).open_cluster(events) as data:
            return replace(_on_cluster(model, data, kernel_seed(seed)), **figures)
    threads, events = thread_count(threads), load_events(events, threads)
    result, aligned = score_events(model, events, threads, kernel_seed(seed))
    if ranking:
        figures |= rank_events(model, aligned, new_only=new_only, sample=rank_sample, seed=kernel_seed(seed))
    if next:
        figures |= rank_next(model, events, aligned, sample=rank_sample, seed=kernel_seed(seed))
    if goodness_of_fit:
        figures |= check_fit(rescaled_gaps(model, aligned, threads), aligned.events)._asdict()
    if forecast:
        from ..analysis.prediction.forecast_scores import score_forecasts

        figures |= score_forecasts(model, events, watch, horizon, calibrate, seed, threads)
    return replace(result, **figures)


def _on_cluster(model: Model, data: "ClusterData", seed: int) -> Evaluation:
    """Score on the workers. The counts, the baseline and the warnings follow from the data's summary."""
    summary = data.summary()
    if data.window_inferred and summary.window is not None:
        warn_of_other_window(model, summary.window, summary.time_unit, summary.dates, summary.source)
    warn_of_unknown_unit(model, summary.time_unit, summary.source)
    rows = find_names(summary.entity_names, model.entity_names)
    warn_of_missing_marks(model, data.files.mark_type is not None, summary.source)
    (sums, blocks), is_known = data.score(model, rows, seed), rows >= 0
    counts, unseen = summary.counts[is_known], int(summary.counts[~is_known].sum())
    repeats = data.repeats()[is_known] if model.terms.risk_set else np.zeros_like(counts)
    repeated = int(repeats.sum())
    # Which history was left out for which cause is not known here, if both apply.
    history = sum(data.part_events) - sums.events - unseen - repeated
    if not is_known.all():
        unseen_history = 0 if model.terms.risk_set else history
        warn_of_unseen(summary.entity_names, is_known, unseen, unseen_history, summary.source)
    if repeated or (history and is_known.all()):
        warn_of_repeats(model, repeated, history if is_known.all() else 0, summary.source)
    result = summarise(model, sums, rows[is_known], counts - repeats, unseen, summary, summary.window)
    gain = link_gain(blocks, data.score(null_model(model), rows, seed)[1], result.on_training_events)
    return replace(result, repeated_events=repeated, **gain)
