"""The model that a run compares with and starts from: the published one, or what that is a refit of.

A refit has seen the held-out events. So the model that passed the gate is kept beside it, as its reference,
and the refit records that file's digest.
"""

import os
import shutil
from typing import Any

from ..errors import LazyMHPError
from ..files.outputs import whole_output
from ..model import Model
from .gate import run_facts
from .plan import Plan
from .run_inputs import digest


def published_model(plan: Plan) -> Model | None:
    if not os.path.exists(plan.model):
        return None
    try:
        return Model.load(plan.model)
    except LazyMHPError as error:
        raise LazyMHPError(f"{error} If it is moved away, the next run starts afresh.") from None


def reference_model(plan: Plan) -> Model | None:
    """Load the model to compare with: the published one or, if that is a refit, its reference.

    A refit whose reference is lost stands for itself, and records that only later events are new to it.
    """
    published = published_model(plan)
    if published is not None and has_digest(plan.reference, reference_digest(published)):
        del published  # to make room
        return Model.load(plan.reference)
    return published


def reference_digest(model: Model) -> Any:
    """Return the digest of the model that this one is a refit of, or None if it is no refit."""
    return run_facts(model).get("refit_of")


def has_digest(path: str, wanted: Any) -> bool:
    return wanted is not None and os.path.isfile(path) and digest(path) == wanted


def keep_candidate_as_reference(plan: Plan) -> None:
    """Copy the candidate beside the published model. A rename could not cross file systems."""
    with open(plan.candidate, "rb") as source, whole_output(plan.reference) as target:
        shutil.copyfileobj(source, target)
