"""`lazymhp.tune`."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from ..data.load import load_events
from ..errors import warn
from ..files.inputs import PathLike
from ..model import Model
from ..spelling import flag
from ..system.machine import thread_count
from ..training.fit import fit
from ..training.local_data import LocalData
from ..training.settings import make_settings
from ..training.tuning import search
from ..training.tuning.trials import Trial
from .job import parse_max_time


def tune(
    events: Any,
    *,
    terms: str | list[str] | None = None,
    max_time: str | float | timedelta | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Model:
    """Choose `dim`, `timescales` and `prior_strength` on a held-out fifth of `events`, then fit all of them.

    Parameters
    ----------
    events : Events, table or path
        The events to fit, as anything that `read_events` takes.
    terms : str or list of str, optional
        The terms that every trial has, as in `train`, or "auto" to choose them too. By default there is none.
    max_time : str, float or timedelta, optional
        The time for the search and the final fit together, as seconds or as text such as "30m". With or
        without it, the search for these three settings does at most the work of about 20 default fits.
    seed : int, default 0
        The seed of the random starts, and of the choice of held-out sequences.
    threads : int, optional
        The number of threads. By default, all the cores that the process may use.

    Returns
    -------
    Model
        The winning settings, fitted to all the events. They are in its `metadata["settings"]`, and `train`
        gives the same model with them.

    Notes
    -----
    The simpler of two models wins unless the richer one makes the held-out events clearly likelier. The same
    seed and number of threads give the same result, unless `max_time` cuts the search short.
    """
    return tuned(events, terms, max_time, seed, threads)[1]


def tuned(
    events: Any,
    terms: Any,
    max_time: Any,
    seed: int,
    threads: int | None,
    *,
    began: float | None = None,
    report: Callable[[Trial], None] = lambda trial: None,
    output: PathLike | None = None,
) -> tuple[search.Tuning, Model]:
    """The search's result and the final model. `max_time` counts from `began`, a `time.perf_counter`."""
    seconds, threads = parse_max_time(max_time), thread_count(threads)
    deadline = None if seconds is None else (began or time.perf_counter()) + seconds
    asked, data = make_settings(seed=seed, terms=terms), LocalData(load_events(events, threads))
    tuning = search.tune(data, asked, threads, deadline, report)
    if len(tuning.trials) == 1:
        warn(f"there was time to try only the default settings. Raise {flag('max_time')}.")
    return tuning, fit(
        data, tuning.winner.settings, threads, deadline=deadline, output=output, choice=tuning.choice
    )
