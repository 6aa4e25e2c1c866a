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

_LEAST_HELD_OUT = 20  # events, below which a verdict would mean little
_MOST_EVENTS = 5_000_000  # the second fit samples larger data, since it shares the memory with the model
_OTHER_SPLIT = 100  # added to the seed, to avoid the split on which a search may have chosen the settings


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
    """Write one HTML page that opens offline: whether the links can be trusted, the strongest, and the fit.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table, optional
        The verdict, the links' evidence and the check of the fit need them. If they include the training
        events, the model's settings are fitted again to four fifths of them, and judged on the rest.
    path : str or path, default "report.html"
        The file to write.
    title : str, default "Who influences whom"
        The page's heading.
    threads : int, optional
        By default, all available cores.
    labels : dict, path or table, optional
        The names to show for the entities. A table has the columns `entity` and `label`.
    entity_word, sequence_word : str, default "entity" and "sequence"
        What the page calls an entity and a sequence. A word may bring its plural, as in "index/indices".
    """
    threads = thread_count(threads)
    words = Noun.parse(entity_word, "entity_word"), Noun.parse(sequence_word, "sequence_word")
    names = model.entity_names if labels is None else labelled(model.entity_names, labels)
    events = None if events is None else load_events(events, threads)
    is_seen = events is not None and _includes_training(model, events)
    twin = _score_twin(model, events, threads) if is_seen else None
    write_page(model, events, path, title, names, words, is_seen=is_seen, twin=twin, threads=threads)


def _includes_training(model: Model, events: Events) -> bool:
    """Whether every entity has at least as many events here as in training, which is all that counts tell."""
    if model.event_counts is None:
        return False
    rows = find_names(events.entity_names, model.entity_names)
    counts = np.zeros(model.n_entities + 1, np.int64)  # the last takes the unknown entities
    counts[rows] = np.bincount(events.entity[events.scored()], None, len(rows))
    return bool((counts[:-1] >= model.event_counts).all())


@stage("checking the links on held-out events")
def _score_twin(model: Model, events: Any, threads: int) -> Evaluation | None:
    """Fit the model's settings again to part of the events, and score that fit on the rest.

    Returns None if the model does not say how it was fitted, or the events cannot be divided.
    """
    from ..training.fit import fit
    from ..training.local_data import LocalData
    from ..training.settings import Settings
    from ..training.tuning.holdout import sample_of, split_off

    if not (chosen := recorded(model.metadata, "settings", kind=dict)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LazyMHPWarning)  # they would be of a fit that the user never sees
        try:
            # A warm start may have had few epochs, which would not do from cold.
            is_warm = "init" in model.metadata
            settings = Settings.chosen_in(chosen | {"epochs": None} if is_warm else chosen)
            seed, data = settings.seed + _OTHER_SPLIT, LocalData(events.in_unit(model.time_unit), threads)
            train, test = split_off(sample_of(data, _MOST_EVENTS, seed), seed, _LEAST_HELD_OUT)
            refitted = fit(LocalData(train, threads), settings, threads)
            return score_events(refitted, test, threads)[0]
        except LazyMHPError:
            return None
