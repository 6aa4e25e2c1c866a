"""`lazymhp.report`."""

import warnings
from typing import Any

import numpy as np

from ..analysis.evaluate import Evaluation, score_events
from ..analysis.report.page import write_page
from ..analysis.report.wording import Noun
from ..columns.arrays import find_names
from ..data.labels import labelled
from ..data.load import load_events
from ..errors import LazyMHPError, LazyMHPWarning
from ..events import Events
from ..files.inputs import PathLike
from ..model import Model, recorded
from ..system.machine import thread_count
from ..system.progress import stage

_LEAST_HELD_OUT = 20
_MOST_EVENTS = 5_000_000  # the twin shares the memory with the model
_OTHER_SPLIT = 100  # than the one on which a search may have chosen the settings


def report(
    model: Model,
    events: Any = None,
    *,
    path: PathLike = "report.html",
    title: str = "Who influences whom",
    threads: int | None = None,
    labels: Any = None,
    entity_word: str = "entity",
    sequence_word: str = "sequence",
) -> None:
    """Write one page that opens offline: whether the links can be trusted, the strongest, and much else.

    The verdict and the evidence need `events`. If those include the training events, a twin of the model is
    fitted to four fifths of them and judged on the rest. `labels` gives the names to show: a dict, or a file
    or table with the columns `entity` and `label`. A word may bring its plural, as in "index/indices".
    """
    threads = thread_count(threads)
    words = Noun.parse(entity_word, "entity_word"), Noun.parse(sequence_word, "sequence_word")
    names = model.entity_names if labels is None else labelled(model.entity_names, labels)
    events = None if events is None else load_events(events, threads)
    is_seen = events is not None and _includes_training(model, events)
    twin = _score_twin(model, events, threads) if is_seen else None
    write_page(model, events, path, title, names, words, is_seen=is_seen, twin=twin, threads=threads)


def _includes_training(model: Model, events: Events) -> bool:
    """As far as counts can tell: every entity has at least its training events."""
    if model.event_counts is None:
        return False
    rows, counts = (
        find_names(events.entity_names, model.entity_names),
        np.zeros(model.n_entities + 1, np.int64),
    )
    counts[rows] = np.bincount(events.entity[events.scored()], None, len(rows))
    return bool((counts[:-1] >= model.event_counts).all())


@stage("checking the links on held-out events")
def _score_twin(model: Model, events: Any, threads: int) -> Evaluation | None:
    """None if the model does not say how it was fitted, or the events cannot be divided."""
    from ..training.fit import fit
    from ..training.local_data import LocalData
    from ..training.settings import Settings
    from ..training.tuning.holdout import Holdout, sample_of

    if not (chosen := recorded(model.metadata, "settings", kind=dict)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LazyMHPWarning)  # they would be of a fit that the user never sees
        try:
            # A warm start may have had few epochs, which would not do from cold.
            is_warm = "init" in model.metadata
            settings = Settings.chosen_in(chosen | {"epochs": None} if is_warm else chosen)
            seed, data = settings.seed + _OTHER_SPLIT, LocalData(events.in_unit(model.time_unit), threads)
            holdout = Holdout(sample_of(data, _MOST_EVENTS, seed), seed, _LEAST_HELD_OUT)
            return score_events(
                fit(LocalData(holdout.train, threads), settings, threads), holdout.test, threads
            )[0]
        except LazyMHPError:
            return None
