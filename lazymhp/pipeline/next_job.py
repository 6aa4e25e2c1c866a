"""Which model each of a run's fits starts from, and what it takes from it."""

from dataclasses import replace
from typing import Any

from ..api.job import Job
from ..columns.checks import altered
from ..errors import warn
from ..events import Events
from ..model import Model, recorded
from ..terms.combination import TERM_CLASSES
from ..terms.roles.target_multiplier import RiskSet
from ..training.settings import make_settings
from .gate import run_facts, unseen_by
from .plan import Plan

_SHAPE = ("dim", "timescales")


def next_job(plan: Plan, published: Model | None, test: Events, began: float) -> tuple[Job, list[str]]:
    """Make the job for the training events, starting from the published model if it may.

    Also return the names of the settings that are inherited from that model.
    """
    options: dict[str, Any] = {"terms": "none"} | plan.train | {"checkpoint": plan.in_work("checkpoint")}
    if published is not None and _may_start_from(published, plan, test):
        inherited = _inherited(published, plan)
        wanted = make_settings(**{name: plan.train.get(name) for name in (*_SHAPE, "decay", "terms")})
        is_chosen = wanted.terms == "auto" and not plan.train.keys() & {"timescales", "decay"}
        free = [*inherited, *["timescales"] * is_chosen]
        if all(name in free or getattr(wanted, name) == getattr(published, name) for name in _SHAPE):
            if run_facts(published) and test.time_unit is None:  # it was taken out of the config
                published = altered(published, time_unit=None)
            return Job(began, **options, init=published), inherited
        warn(f"{plan.model} has another dimension or other timescales, so this run starts cold.")
    options["drop_absent"] = False
    return Job(began, **options), []


def refit_job(plan: Plan, choice: dict[str, Any] | None, has_repeats: bool, began: float) -> Job:
    """Make the job that continues the candidate on all events, with the settings of its `choice`, if any."""
    options: dict[str, Any] = {"terms": "none", **plan.train, "checkpoint": plan.in_work("refit.checkpoint")}
    job = Job(began, **options, init=plan.candidate)
    settings = replace(job.settings, **(choice["settings"] if choice else {}))
    if has_repeats and job.settings.terms == "auto":  # the only repeats may be among the held-out events
        kept = [name for name in settings.term_names if not issubclass(TERM_CLASSES[name], RiskSet)]
        settings = replace(settings, terms=",".join(kept) or "none")
    job.settings = settings
    return job


def _inherited(published: Model, plan: Plan) -> list[str]:
    """Name the settings of shape that the published model hands on.

    Only those of a model that `run` did not make are handed on: what an earlier config gave must not last.
    """
    handed_on = recorded(facts, "inherited", kind=list) if (facts := run_facts(published)) else _SHAPE
    given = {*plan.train, *(["timescales"] if "decay" in plan.train else [])}
    return [name for name in _SHAPE if name in (handed_on or ()) and name not in given]


def _may_start_from(published: Model, plan: Plan, test: Events) -> bool:
    unseen = unseen_by(published, test)
    if unseen is None:
        warn(
            f"{plan.model} was not made by `run`, so it may have been trained on held-out events, "
            "which would flatter its score."
        )
    elif plan.warm and unseen.scored().sum() < test.scored().sum():
        warn(f"{plan.model} was trained on events that are now held out, so this run starts cold.")
        return False
    return plan.warm
