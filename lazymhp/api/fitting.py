"""`lazymhp.train`."""

from contextlib import ExitStack
from inspect import Parameter, signature
from typing import Any

from ..files.locks import output_lock
from ..files.outputs import check_writable
from ..model import Model
from .job import TRAIN_OPTIONS, Job


def train(events: Any, **options: Any) -> Model:
    """Fit a model to anything that `read_events` takes.

    The options are the flags of `lazymhp train`, and None stands for the flag's default. `valid` is events
    like `events`, `init` a model or its path, and `max_time` seconds or text such as "30m". How the fit went
    is in the model's `metadata`.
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
