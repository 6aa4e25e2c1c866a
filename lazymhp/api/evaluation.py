"""`evaluate` on a cluster. All but the likelihood itself follows from the census."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..analysis.evaluate import Evaluation, Sums, baseline_rates, summarise, warn_of_other_window
from ..columns.arrays import find_names
from ..errors import warn
from ..model import Model
from ..scoring.likelihood import warn_of_unknown_unit
from ..system.units import plural
from .placement import Placement

if TYPE_CHECKING:
    from ..cluster.remote_data import ClusterData


def evaluate_on_cluster(model: Model, events: Any, **placement: Any) -> Evaluation:
    with Placement(**placement).open_data(events) as data:
        return evaluate_parts(model, cast("ClusterData", data))


def evaluate_parts(model: Model, data: "ClusterData") -> Evaluation:
    census = data.census()
    if data.window_inferred and census.window is not None:
        warn_of_other_window(model, census.window, census.time_unit, census.dates, census.source)
    warn_of_unknown_unit(model, census.time_unit, census.source)
    rows = find_names(census.entity_names, model.entity_names)
    is_known = rows >= 0
    scored = data.score(model, rows)
    counts = census.counts[is_known]
    events = int(counts.sum())
    unseen = census.events - events
    if not is_known.all():
        history = sum(data.part_events) - scored.events - unseen
        warn(
            f"{census.source}: left out {plural(unseen, 'event')}"
            + (f" (and {history:,} of history)" if history else "")
            + f" of {plural(int(np.count_nonzero(~is_known)), 'entity')} that the model never saw, "
            f"such as {census.entity_names[int(np.argmin(is_known))].as_py()!r}."
        )
    baseline = math.nan
    if (rates := baseline_rates(model)) is not None:
        baseline = float((counts * np.log(rates[rows[is_known]])).sum() - scored.observed_time * rates.sum())
    sums = Sums(
        log_likelihood=scored.log_likelihood,
        baseline_log_likelihood=baseline,
        observed_time=scored.observed_time,
        events=events,
        sequences=census.sequences,
        unseen_events=unseen,
        history_events=scored.events - events,
    )
    return replace(summarise(model, sums, census.window, census.source), dates=census.dates)
