"""`lazymhp.train`."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import timedelta
from inspect import Parameter, signature
from typing import Any, TypedDict, Unpack

import numpy as np

from ..files.inputs import PathLike
from ..files.locks import output_lock
from ..files.outputs import check_writable
from ..model import Model
from .job import TRAIN_OPTIONS, Job


class TrainOptions(TypedDict, total=False):
    """The fields of `Settings`, `Placement` and `FitControl` as keyword arguments, for type checkers."""

    dim: int | None
    timescales: int | None
    decay: float | Sequence[float] | np.ndarray | str | None
    prior_strength: float | None
    epochs: int | None
    tol: float | None
    seed: int | None
    momentum: bool | None
    solver: str | None
    learning_rate: float | None
    terms: str | Sequence[str] | None
    early_stop: bool | None
    factor_level: float | None
    pair_price: float | None
    pair_echo: float | None
    threads: int | None
    workers: int | None
    scheduler: str | None
    valid: Any
    init: Model | PathLike | None
    drop_absent: bool | None
    checkpoint: PathLike | None
    max_time: str | float | timedelta | np.timedelta64 | None


def train(events: Any, **options: Unpack[TrainOptions]) -> Model:
    """Fit a multivariate Hawkes process with low-rank excitation to events.

    The fit maximises the log-likelihood plus weak gamma priors. The options are the flags of `lazymhp train`,
    and None means the default. With EM or L-BFGS, the same seed and threads give the same model.

    Parameters
    ----------
    events : Events, path or table
        The training events, or anything else that `read_events` takes. With `workers` or `scheduler`, the
        path of an event table.
    dim : int, default 50
        The number of factors, which bounds the rank of the excitation between different entities.
    timescales : int, default 1
        The number of exponential kernels. The factors are divided evenly among them.
    decay : float or sequence of float, optional
        Fix each timescale's decay (1 / mean delay, in the events' time unit). By default the decays are
        learned. If `timescales` is not given, it is the number of decays.
    prior_strength : float, default 1
        The weight of the priors. 0 is plain maximum likelihood.
    epochs : int, default 200
        The most passes over the events.
    tol : float, default 1e-4
        Stop when the objective gains less than this, in nats per event and epoch. 0 runs every epoch.
    seed : int, default 0
        The seed of the random start.
    momentum : bool, default True
        Whether to accelerate EM. Other solvers ignore it.
    solver : {"em", "adam", "lbfgs"}, default "em"
        Expectation-maximisation, or one of the paper's gradient solvers. Only EM can fit terms.
    learning_rate : float, optional
        The step size of `solver="adam"`, by default 1.
    terms : str or sequence of str, default "none"
        The terms to add to the plain model (docs/model.md), as a list or between commas. "auto" chooses them
        on held-out events, with `timescales` and `prior_strength` unless those are given.
    early_stop : bool, optional
        Hold out a few events, stop when their score no longer improves, and then learn from those too. By
        default it is on for EM, unless `tol`, `valid` or `momentum=False` is given.
    factor_level : float, optional
        Multiply the factors' excitation by this share, from 0 to 1, before the sparse links are fitted. From
        0.5 up the factors then stay fixed; below that they are fitted further; 0 removes them. With sparse
        links, the default is chosen on held-out events.
    pair_price : float, optional
        The log-likelihood, in nats, that a sparse link must add in order to be kept. By default it is chosen
        on held-out events.
    pair_echo : float, optional
        The share of each sparse link, from 0 to 0.5, that is credited to its reverse, for data in which the
        order of two entities is partly chance. By default it is chosen on held-out events.
    threads : int, optional
        The threads to use, on each worker if there are any. By default OMP_NUM_THREADS, or every core.
    workers : int, optional
        Divide the events among this many Dask workers, which are started on this machine.
    scheduler : str, optional
        The address of a Dask scheduler, such as "tcp://HOST:8786", whose workers divide the events.
    valid : Events, path or table, optional
        Held-out events to score after each epoch. The fit stops when they no longer improve, and returns the
        parameters that scored best.
    init : Model or path, optional
        Start from this model, with its dimension, timescales and terms. It is only a start: the result is
        fitted to `events` alone.
    drop_absent : bool, default False
        Drop the entities of `init` that have no event in `events`.
    checkpoint : path, optional
        Save the state here now and then, and when interrupted. The same call, made again, resumes from it.
        The file is removed when the fit is finished.
    max_time : float, str or timedelta, optional
        Stop after this long, in seconds or as in "30m", and return the model so far.

    Returns
    -------
    Model
        The fitted model. Its `metadata` has the settings, each epoch's score, and why the fit stopped.

    Raises
    ------
    LazyMHPError
        If an option is invalid, the events cannot be fitted, or memory is short. The message says what to
        change.

    Examples
    --------
    >>> model = lazymhp.train("posts.csv", dim=8, timescales=2)
    >>> model = lazymhp.train(events, terms="auto", max_time="10m")
    """
    job = Job(**options)
    with ExitStack() as stack:
        if job.checkpoint:
            stack.enter_context(output_lock(job.checkpoint.path, "lazymhp.train"))
            check_writable(job.checkpoint.path)
        return stack.enter_context(job.fitted(events))


# So that `help` and notebooks list the options.
_KEYWORDS = [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in TRAIN_OPTIONS]
vars(train)["__signature__"] = signature(train).replace(
    parameters=[signature(train).parameters["events"], *_KEYWORDS]
)
