"""Whether a new model may replace the published one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..analysis.evidence.link_gain import STRETCHES, paired_gain, score_blocks
from ..api.evaluation import evaluate
from ..columns.arrays import find_names, take_names
from ..columns.checks import altered
from ..data.split import held_out
from ..errors import warn
from ..events import Events, is_repeat, scored_counts
from ..model import Model, entity_tables, recorded
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import align
from ..system.units import plural, unit_ratio
from ..terms.roles.target_multiplier import RiskSet

DEFAULT_TOLERANCE = 0.05  # nats an event: about what another seed changes
DEFAULT_MAX_REJECTIONS = 7  # a week of nightly runs, in which someone can act on their messages
_CONFIDENCE = 0.95  # the customary level of a one-sided test


@dataclass(frozen=True, kw_only=True)
class Gate:
    """The tests that a new model must pass on held-out events. Each applies only if its limit is given.

    `fail_under` is the least log-likelihood per event, and `tolerance` the most that it may fall below the
    published model's.
    """

    fail_under: float | None = None
    tolerance: float | None = None
    max_rejections: int = DEFAULT_MAX_REJECTIONS

    def judge(
        self, new: Model, old: Model | None, test: Events, threads: int, rejections: int = 0
    ) -> tuple[dict[str, Any], str]:
        """Return the figures for the log, and the reason why the new model fails, or "" if it passes.

        `rejections` counts the models, each of other events, that have failed since `old` was published.
        """
        scores = evaluate(new, test, threads=threads)
        score = scores.log_likelihood_per_event
        figures: dict[str, Any] = {
            "log_likelihood_per_event": score,
            "baseline_log_likelihood_per_event": scores.baseline_log_likelihood_per_event,
            "events": scores.events,
            "unseen_events": scores.unseen_events,
        }
        if self.fail_under is not None and score < self.fail_under:
            return figures, f"it scores {score:.4f} an event, below the floor of {self.fail_under:g}"
        if self.tolerance is None or old is None:
            return figures, ""
        figures["comparison"] = found = compare(new, old, test, threads)
        if found is None and "refit_of" in run_facts(old):
            warn("no held-out event is new to the published refit, so the new model passes uncompared.")
            return figures, ""
        if found is None:
            return figures, (
                "it cannot be compared with the published one, since no held-out event is of an entity that "
                "both know (to start afresh, move the published model away)"
            )
        loss, baseline = found["published"] - found["new"], scores.baseline_log_likelihood_per_event
        if loss <= self.tolerance:
            return figures, ""
        signs = []
        if found["margin"] is not None and loss > self.tolerance + found["margin"]:
            signs.append(f"chance explains at most {found['margin']:.4f} beyond that")
        # A few sequences leave a margin so wide that a model which has learned nothing is within it.
        if baseline is not None and loss > score - baseline:
            signs.append("it is nearer to the Poisson baseline than to the published model")
        if not signs:
            return figures, ""
        finding = (
            f"it scores {found['new']:.4f} an event where the published one scores "
            f"{found['published']:.4f}, on {plural(found['events'], 'held-out event')}; the tolerance is "
            f"{self.tolerance:g}, and {', and '.join(signs)}"
        )
        # The same events are held out every night, so a model that suits them by luck could win for ever.
        if rejections < self.max_rejections or len(signs) > 1:
            return figures, finding
        figures["replaces_stale"] = True
        warn(
            f"after {plural(rejections, 'rejection')} the published model is stale, so the new one passes, "
            f"although {finding}."
        )
        return figures, ""


def describe_holdout(split: dict[str, Any], train: Events) -> dict[str, Any]:
    """What a model must record for a later run to tell which events it never saw."""
    return {"by": "time", "cut": float(train.end.max())} if split["by"] == "time" else dict(split)


def run_facts(model: Model) -> dict[str, Any]:
    """What `run` recorded in a model; nothing if it did not make it."""
    return recorded(model.metadata, "run", kind=dict) or {}


def unseen_by(model: Model, events: Events) -> Events | None:
    """The part of the events that was held out from the model, or None if it does not record that."""
    match run_facts(model):
        case {"held_out": {"by": "sequence", "test_fraction": float() as fraction, "seed": int() as seed}}:
            return events.select(sequences=held_out(events.sequence_names, fraction, seed))
        case {"held_out": {"by": "time", "cut": float() as cut}}:
            cut *= unit_ratio(model.time_unit, events.time_unit)
            later = events.select(sequences=events.end > cut)
            return altered(later, start=np.maximum(later.start, np.nextafter(cut, np.inf)))
    return None


def compare(new: Model, old: Model, test: Events, threads: int) -> dict[str, Any] | None:
    """`paired_scores` on those test events that the old model was not trained on either."""
    return paired_scores(new, old, unseen_by(old, test) or test, threads)


def paired_scores(new: Model, old: Model, events: Events, threads: int) -> dict[str, Any] | None:
    """Both scores an event, in the new model's unit, on the entities that both know; None without events.

    The models are cut down too, or each would pay for the expected events of entities that are not scored.
    `standard_error` is that of the difference, from m independent `pieces`: the sequences, or stretches of a
    single one. `margin` is that error times the 95% point of Student's t with m − 1 degrees of freedom.
    Both are None for one piece, on which any difference may be chance.
    """
    known_to_old = find_names(new.entity_names, old.entity_names)
    shared = np.flatnonzero(known_to_old >= 0)
    if len(shared) == 0:
        return None
    found: dict[str, Any] = {"entities": len(shared)}
    # Otherwise a risk set would spare one model some events, and reward it for a rule that no longer holds.
    has_repeats = recorded(new.metadata, "data", "repeats", kind=bool) or is_repeat(events).any()
    both = []
    for name, model, rows in (("new", new, shared), ("published", old, known_to_old[shared])):
        model = _with_rows(allowing_repeats(model) if has_repeats else model, rows)
        known, places, _ = align(model, events, warnings=False)
        found["events"] = int(np.count_nonzero(known.scored()))
        if found["events"] == 0:
            return None
        stretches = STRETCHES if np.count_nonzero(scored_counts(known)) == 1 else 1
        pieces = score_blocks(Adjacency(model).kernel_model(), known, places, threads, stretches)
        unit_shift = math.log(unit_ratio(new.time_unit, model.time_unit))
        found[name] = pieces.log_likelihood / found["events"] + unit_shift
        both.append(pieces._replace(scores=pieces.scores + unit_shift * pieces.counts))
    _, error, count = paired_gain(*both)
    margin = None if error is None else error * float(stdtrit(count - 1, _CONFIDENCE))
    return found | {"standard_error": error, "pieces": count, "margin": margin}


def allowing_repeats(model: Model) -> Model:
    """Return the model without its risk set, so that it can score an entity's repeated events."""
    return altered(model, terms=model.terms.without(RiskSet))


def _with_rows(model: Model, rows: np.ndarray) -> Model:
    if len(rows) == model.n_entities:
        return model
    tables = {name: table[rows] for name, table in entity_tables(model).items()}
    terms = model.terms.each(lambda term: term.with_rows(rows))
    names = take_names(model.entity_names, rows)
    return altered(model, entity_names=names, event_counts=None, terms=terms, **tables)
