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
from ..training.tuning.search import Tuning, search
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

    `terms="auto"` chooses the terms too. What was chosen is in the model's `metadata["settings"]`.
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
) -> tuple[Tuning, Model]:
    seconds, threads = parse_max_time(max_time), thread_count(threads)
    deadline = None if seconds is None else (began or time.perf_counter()) + seconds
    asked, data = make_settings(seed=seed, terms=terms), LocalData(load_events(events, threads))
    tuning = search(data, asked, threads=threads, deadline=deadline, report=report)
    if len(tuning.trials) == 1:
        warn(f"there was time to try only the default settings. Raise {flag('max_time')}.")
    return tuning, fit(
        data, tuning.settings(), threads, deadline=deadline, output=output, choice=tuning.choice
    )
