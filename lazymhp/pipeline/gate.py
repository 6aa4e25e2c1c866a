"""Whether a new model may replace the published one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..api.evaluation import evaluate
from ..columns.arrays import find_names, take_names
from ..columns.checks import altered
from ..data.split import held_out
from ..events import Events
from ..model import Model, entity_tables, recorded
from ..scoring.alignment import align
from ..scoring.likelihood import log_likelihood
from ..system.units import plural, unit_ratio
from ..terms.once import repeats_in

DEFAULT_TOLERANCE = 0.05  # nats an event: about what another seed changes


@dataclass(frozen=True, kw_only=True)
class Gate:
    """Each test applies if its figure is given."""

    fail_under: float | None = None
    tolerance: float | None = None

    def judge(self, new: Model, old: Model | None, test: Events, threads: int) -> tuple[dict[str, Any], str]:
        """The figures for the log, and why the new model fails; no text if it passes."""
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
        if found is None:
            return figures, (
                "it cannot be compared with the published one, since no held-out event is of an entity that "
                "both know (to start afresh, move the published model away)"
            )
        if found["new"] < found["published"] - self.tolerance:
            return figures, (
                f"it scores {found['new']:.4f} an event where the published one scores "
                f"{found['published']:.4f}, on {plural(found['events'], 'held-out event')}, and the "
                f"tolerance is {self.tolerance:g}"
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
    """Both scores on what neither was trained on and both know, in the new model's unit.

    The models are cut down too, or each would pay for the expected events of entities that are not scored.
    """
    test = unseen_by(old, test) or test
    known_to_old = find_names(new.entity_names, old.entity_names)
    shared = np.flatnonzero(known_to_old >= 0)
    if len(shared) == 0:
        return None
    found: dict[str, Any] = {"entities": len(shared)}
    # Otherwise `once` would spare one model some events, and reward it for a rule that no longer holds.
    has_repeats = recorded(new.metadata, "data", "repeats", kind=bool) or repeats_in(test).any()
    for name, model, rows in (("new", new, shared), ("published", old, known_to_old[shared])):
        model = _with_rows(allowing_repeats(model) if has_repeats else model, rows)
        events, places, _ = align(model, test, warnings=False)
        found["events"] = int(np.count_nonzero(events.scored()))
        if found["events"] == 0:
            return None
        score = log_likelihood(model, events, places, threads) / found["events"]
        found[name] = score + math.log(unit_ratio(new.time_unit, model.time_unit))
    return found


def allowing_repeats(model: Model) -> Model:
    return altered(model, terms=replace(model.terms, once=None))


def _with_rows(model: Model, rows: np.ndarray) -> Model:
    if len(rows) == model.n_entities:
        return model
    tables = {name: table[rows] for name, table in entity_tables(model).items()}
    terms = model.terms.each(lambda term: term.with_rows(rows))
    return altered(
        model, entity_names=take_names(model.entity_names, rows), event_counts=None, terms=terms, **tables
    )
