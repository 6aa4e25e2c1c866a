"""The steps of one run: preprocess, split, train, judge, refit and publish."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

from ..analysis.embeddings.export import export_embeddings
from ..analysis.shares import describe_terms
from ..api.job import Job
from ..columns.checks import altered
from ..data.load import read_events
from ..data.preprocess import preprocess
from ..data.split import split_events
from ..errors import GateError, LazyMHPError, warn
from ..events import Events, is_repeat
from ..files.outputs import explained_failure, is_stream, together
from ..model import Model
from ..spelling import flag
from ..system.machine import thread_count
from ..system.signals import HeldSignals
from ..system.units import plural
from .drift import Statistics, describe_changes, entity_statistics, published_statistics, timing_statistics
from .gate import DEFAULT_TOLERANCE, describe_holdout, paired_scores, run_facts, unseen_by
from .next_job import next_job, refit_job
from .plan import Plan
from .reference import (
    has_digest,
    keep_candidate_as_reference,
    published_model,
    reference_digest,
    reference_model,
)
from .run_inputs import digest, work_key
from .run_log import RunLog
from .state import RunState


def make_folders(paths: list[str]) -> None:
    for path in paths:
        if not is_stream(path) and not os.path.exists(folder := os.path.dirname(path) or "."):
            with explained_failure(path):
                os.makedirs(folder, exist_ok=True)


class Run:
    """One run of a plan. It fills the log's record as its steps end, and passes notes for the user to `tell`.

    The caller holds the locks of the plan's outputs.
    """

    def __init__(self, plan: Plan, run_log: RunLog, tell: Callable[[str], None]) -> None:
        self.plan, self.run_log, self.tell = plan, run_log, tell
        self.record = run_log.record
        self.began = time.perf_counter()
        self.state = RunState(plan)
        self.threads = thread_count(plan.train.get("threads"))
        self.starts_afresh = False

    def perform(self, inputs: list[str], *, accept_change: bool = False) -> None:
        """Retrain and publish, unless nothing has changed, and write the log's line.

        Raise `GateError` if the data has drifted, or if its model fails the gate or did so before.
        """
        self.record["key"] = key = work_key(self.plan, inputs)
        if not self._is_up_to_date(key):
            self._retrain(key, inputs, accept_change)
        self.run_log.write()
        with suppress(LazyMHPError):  # the run has ended well, and the next can read the log instead
            self.state.note_logged()

    def _retrain(self, key: str, inputs: list[str], accept_change: bool) -> None:
        test, timing, held_out = self._prepare_events(inputs, accept_change)
        facts = {"key": key, "held_out": held_out, "traits": timing}
        with self._candidate(test, facts) as model:
            reason = self._judge(model, test, key)
            if reason:
                model.save(self.plan.in_work("rejected.parquet"))
            elif self.plan.refit:
                model.save(self.plan.candidate)
            else:
                self._publish(model)
        del model, test  # to make room for the refit
        if reason:
            kept = self.plan.in_work("rejected.parquet")
            raise GateError(f"the new model is not published: {reason}. It is kept as {kept}.")
        if self.plan.refit:
            self._refit()

    @contextmanager
    def _candidate(self, test: Events, facts: dict[str, Any]) -> Iterator[Model]:
        """The model of the training events, to be saved within the block. It records the `facts`."""
        if (model := self._waiting_candidate(facts["key"])) is not None:
            self._remove("checkpoint")
            self._note_fit("train", model, model.metadata["epochs"])
            yield model
            return
        self._remove("candidate.parquet", "refit.checkpoint")
        job, inherited = next_job(self.plan, self._reference(), test, self.began)
        with job.fitted(self.plan.in_work("train.parquet"), output=self.plan.model) as model:
            self._note_fit("train", model, _resumed_epochs(job))
            statistics = facts["traits"] | entity_statistics(model, test, self.threads)
            yield _with_facts(model, **facts | {"traits": statistics, "inherited": inherited})

    def _waiting_candidate(self, key: str) -> Model | None:
        """Load the candidate of an earlier run with the same key that did not finish its refit, if there is
        one.
        """
        with suppress(LazyMHPError):  # if it is missing or damaged, it is trained again
            model = Model.load(self.plan.candidate)
            starts_cold = self.starts_afresh or not os.path.exists(self.plan.model)
            is_outdated = run_facts(model).get("key") != key or (starts_cold and "init" in model.metadata)
            return None if is_outdated or _is_unfinished(model) else model
        return None

    def _judge(self, model: Model, test: Events, key: str) -> str:
        """Return the reason why the model fails the gate, or "" if it passes."""
        fingerprint = model.metadata["data"]["fingerprint"]
        self.record["evaluate"], reason = self.plan.gate.judge(
            model, self._reference(), test, self.threads, len(self.state.rejected_data(but=fingerprint))
        )
        if reason:
            self.state.note_rejection(None if _is_unfinished(model) else key, reason, fingerprint)
        return reason

    def _refit(self) -> None:
        """Train the candidate further on all events, and publish the result."""
        plan, path = self.plan, self.plan.in_work("events.parquet")
        metadata = Model.load(plan.candidate).metadata
        choice = metadata.get("choice")
        job = refit_job(plan, choice, bool(is_repeat(read_events(path)).any()), self.began)
        with job.fitted(path, output=plan.model) as refit:
            self._note_fit("refit", refit, _resumed_epochs(job))
            candidate, events = Model.load(plan.candidate), read_events(path)
            unfinished = _is_unfinished(refit) or _is_unfinished(candidate)
            # No events are left to test it on. But a fit that was cut short can be worse than its start.
            both = paired_scores(refit, candidate, events, self.threads)
            assert both is not None  # they share the training events
            gain = both["new"] - both["published"]
            is_sound = gain >= -DEFAULT_TOLERANCE
            self.record["refit"] |= {"gain": gain, "published": is_sound}
            if is_sound:
                refit = altered(refit, metadata=refit.metadata | ({"choice": choice} if choice else {}))
                seen = {"held_out": {"by": "time", "cut": float(events.end.max())}}
                facts = metadata["run"] | seen | {"refit_of": digest(plan.candidate)}
                self._publish(_with_facts(refit, **facts, unfinished=unfinished))
            else:
                warn(
                    f"the refit scores {-gain:.4f} an event below the model that passed the gate, on all "
                    "events, so that model is published instead."
                )
                self._publish(_with_facts(candidate, unfinished=unfinished))

    def _reference(self) -> Model | None:
        """Load the model to compare with, anew for each use so that it takes no memory during the fit."""
        return None if self.starts_afresh else reference_model(self.plan)

    def _restore_reference(self, published: Model) -> None:
        wanted = reference_digest(published)
        if wanted is None or has_digest(self.plan.reference, wanted):
            return
        if has_digest(self.plan.candidate, wanted):  # a run was killed between the model and its reference
            keep_candidate_as_reference(self.plan)
        else:
            warn(
                f"{self.plan.reference} is missing, or belongs to another model. So a new model can be "
                f"compared with the refit {self.plan.model} only on events that came after it."
            )

    def _is_up_to_date(self, key: str) -> bool:
        """Finish what a killed run left undone, and tell whether the published model has this `key`."""
        published = published_model(self.plan)
        if published is not None:
            self._restore_reference(published)
        if published is not None and not self.state.has_current_exports():
            # Their settings have changed, or a run was killed between the model and them.
            with together():
                self._export(published)
            self.state.note_exports()
            self.record["exports_renewed"] = True
            self.tell("Exported the published model's embeddings again.")
        made_from = run_facts(published).get("key") if published else None
        model = self.state.model
        if made_from and model != self.state.logged_model and model != self.run_log.last_model():
            self.record["completed"] = True
            self.tell(f"Completed the publication of {self.plan.model}, which an earlier run had begun.")
        self.record["model_sha256"] = model
        if reason := self.state.rejection(key):
            self.record["skipped"] = True
            raise GateError(f"nothing has changed since the last new model was rejected: {reason}.")
        if published is None or made_from != key or _is_unfinished(published):
            return False
        if model != self.state.logged_model:
            self._remove("checkpoint", "refit.checkpoint", "candidate.parquet", "rejected.parquet")
        self.record["outcome"] = "published" if "completed" in self.record else "unchanged"
        self.record["skipped"] = True
        self.tell(f"Neither inputs nor settings have changed, so {self.plan.model} stays.")
        return True

    def _prepare_events(
        self, inputs: list[str], accept_change: bool
    ) -> tuple[Events, Statistics, dict[str, Any]]:
        """Write the work folder's tables. Returns the test events, the timing of all, and the split."""
        plan = self.plan
        summary = preprocess(inputs, plan.in_work("events.parquet"), plan.preprocess)
        self.record["preprocess"] = asdict(summary) | {"inputs": len(summary.inputs)}
        self.tell(
            f"Read {plural(summary.events, 'event')} of {plural(summary.entities, 'entity')} "
            f"from {plural(len(summary.inputs), 'file')}."
        )
        events = read_events(plan.in_work("events.parquet"))
        self._check_data(events, accept_change)
        train, test = split_events(events, **plan.split)
        with together():
            train.save(plan.in_work("train.parquet"))
            test.save(plan.in_work("test.parquet"))
        test = altered(test, source=plan.in_work("test.parquet"))
        return test, timing_statistics(events, events.time_unit), describe_holdout(plan.split, train)

    def _check_data(self, events: Events, accept_change: bool) -> None:
        published = self._reference()
        if published is None or (unseen := unseen_by(published, events)) is None:
            return
        then = published_statistics(published, self.plan, self.threads)
        now = timing_statistics(events, published.time_unit)
        now |= entity_statistics(published, unseen, self.threads)
        changes = describe_changes(then, now)
        self.record["data_check"] = {"then": then, "now": now, "changes": changes}
        if not changes:
            return
        finding = f"the data has changed since {self.plan.model} was published: {', and '.join(changes)}"
        if not accept_change:
            raise GateError(
                f"{finding}. That model stays. Check the inputs; if the change is real, run once with "
                f"{flag('accept_change', True)}."
            )
        warn(f"{finding}. The change is accepted, so this run starts afresh.")
        self.starts_afresh = True

    def _note_fit(self, step: str, model: Model, resumed_epochs: int) -> None:
        keys = ("epochs", "converged", "stopped", "log_likelihood_per_event")
        facts = {key: model.metadata[key] for key in keys}
        is_warm = "init" in model.metadata
        self.record[step] = {
            **facts,
            "warm": is_warm,
            "resumed_epochs": resumed_epochs,
            **describe_terms(model),
        }
        how = "Refitted on all events" if step == "refit" else f"Trained {'warm' if is_warm else 'cold'}"
        self.tell(
            f"{how} for {plural(facts['epochs'], 'epoch')} ({'' if facts['converged'] else 'not '}converged)"
            + (f", with the terms {', '.join(model.terms)}." if model.terms else ".")
        )

    def _publish(self, model: Model) -> None:
        self.state.save()  # by which the next run can tell if this one is killed before it writes its line
        signals = HeldSignals()
        try:
            with together():
                model.save(self.plan.model)
                if is_refit := reference_digest(model) is not None:
                    keep_candidate_as_reference(self.plan)
                self._export(model)
                signals.hold()  # so that the log cannot miss a publication
            self.state.note_publication()
            self.record |= {"outcome": "published", "model_sha256": self.state.model}
        finally:
            signals.release()
        self._remove("rejected.parquet", *([] if _is_unfinished(model) else ["candidate.parquet"]))
        if not is_refit:
            with suppress(FileNotFoundError):
                os.unlink(self.plan.reference)
        scores = self.record["evaluate"]
        verdict = f"{scores['log_likelihood_per_event']:.4f} an event on held-out data"
        if both := scores.get("comparison"):
            error = "" if both["standard_error"] is None else f" ± {both['standard_error']:.4f}"
            verdict += f", {both['new'] - both['published']:+.4f}{error} against the model before"
        subject = "the refit of a model with " if is_refit else ""
        self.tell(f"Published {self.plan.model}: {subject}{verdict}.")

    def _remove(self, *names: str) -> None:
        for name in names:
            with suppress(FileNotFoundError):
                os.unlink(self.plan.in_work(name))

    def _export(self, model: Model) -> None:
        for export in self.plan.exports:
            export_embeddings(
                model, export.output, format=export.format, side=export.side, normalize=export.normalize
            )


def _is_unfinished(model: Model) -> bool:
    """Tell whether the time limit cut the fit short, in which case the next run continues it."""
    return model.metadata.get("stopped") == "max-time" or run_facts(model).get("unfinished") is True


def _with_facts(model: Model, **facts: Any) -> Model:
    return altered(model, metadata=model.metadata | {"run": run_facts(model) | facts})


def _resumed_epochs(job: Job) -> int:
    return job.checkpoint.resumed_epochs if job.checkpoint else 0
