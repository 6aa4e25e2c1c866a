"""The steps of one run: preprocess, split, train, judge and publish."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ..analysis.embeddings.export import export_embeddings
from ..analysis.links.shares import describe_terms
from ..api.job import Job
from ..columns.checks import altered
from ..data.load import read_events
from ..data.preprocess import preprocess
from ..data.split import split_events
from ..errors import GateError, LazyMHPError, warn
from ..events import Events
from ..files.outputs import explained_failure, is_stream, together
from ..model import Model
from ..spelling import flag
from ..system.machine import thread_count
from ..system.signals import HeldSignals
from ..system.units import plural
from .drift import Traits, describe_changes, pace_traits, recognition_traits, traits_when_published
from .gate import describe_holdout, run_facts, unseen_by
from .journal import Journal
from .next_job import next_job
from .plan import Plan
from .run_inputs import work_key
from .state import RunState


def make_folders(paths: list[str]) -> None:
    for path in paths:
        if not is_stream(path) and not os.path.exists(folder := os.path.dirname(path) or "."):
            with explained_failure(path):
                os.makedirs(folder, exist_ok=True)


class Run:
    """The caller holds the locks of the plan's outputs. The journal's record is filled as the steps end."""

    def __init__(self, plan: Plan, journal: Journal, tell: Callable[[str], None]) -> None:
        self.plan, self.journal, self.record, self.tell = plan, journal, journal.record, tell
        self.began = time.perf_counter()
        self.state = RunState(plan)
        self.threads = thread_count(plan.train.get("threads"))
        self.starts_afresh = False

    def perform(self, inputs: list[str], *, accept_change: bool = False) -> None:
        """Raises GateError if the data has changed, or if its model fails the gate or did so before."""
        self.record["key"] = key = work_key(self.plan, inputs)
        if not self._is_settled(key):
            self._renew(key, inputs, accept_change)
        self.journal.write()
        with suppress(LazyMHPError):  # the run has ended well, and the next can read the log instead
            self.state.note_logged()

    def _renew(self, key: str, inputs: list[str], accept_change: bool) -> None:
        test, pace, held_out = self._prepare_events(inputs, accept_change)
        job, inherited = next_job(self.plan, self._published(), test, self.began)
        with job.fitted(self.plan.in_work("train.parquet"), output=self.plan.model) as model:
            self._note_fit(job, model)
            traits = pace | recognition_traits(model, test, self.threads)
            facts = {"key": key, "held_out": held_out, "traits": traits, "inherited": inherited}
            model = altered(model, metadata=model.metadata | {"run": facts})
            self.record["evaluate"], reason = self.plan.gate.judge(
                model, self._published(), test, self.threads
            )
            if not reason:
                self._publish(model)
                return
            model.save(self.plan.in_work("rejected.parquet"))
            if not _is_unfinished(model):
                self.state.note_rejection(key, reason)
        kept = self.plan.in_work("rejected.parquet")
        raise GateError(f"the new model is not published: {reason}. It is kept as {kept}.")

    def _published(self) -> Model | None:
        """Read anew for each use, so that it takes no memory during the fit."""
        if self.starts_afresh or not os.path.exists(self.plan.model):
            return None
        try:
            return Model.load(self.plan.model)
        except LazyMHPError as error:
            raise LazyMHPError(f"{error} If it is moved away, the next run starts afresh.") from None

    def _is_settled(self, key: str) -> bool:
        published = self._published()
        if published is not None and not self.state.has_current_exports():
            # Their settings have changed, or a run was killed between the model and them.
            with together():
                self._export(published)
            self.state.note_exports()
            self.record["exports_renewed"] = True
            self.tell("Exported the published model's embeddings again.")
        made_from = run_facts(published).get("key") if published else None
        model = self.state.model
        if made_from and model != self.state.logged_model and model != self.journal.last_model():
            self.record["completed"] = True
            self.tell(f"Completed the publication of {self.plan.model}, which an earlier run had begun.")
        self.record["model_sha256"] = model
        if reason := self.state.rejection(key):
            self.record["skipped"] = True
            raise GateError(f"nothing has changed since the last new model was rejected: {reason}.")
        if published is None or made_from != key or _is_unfinished(published):
            return False
        if model != self.state.logged_model:
            self._remove("checkpoint", "rejected.parquet")
        self.record |= {
            "outcome": "published" if "completed" in self.record else "unchanged",
            "skipped": True,
        }
        self.tell(f"Neither inputs nor settings have changed, so {self.plan.model} stays.")
        return True

    def _prepare_events(
        self, inputs: list[str], accept_change: bool
    ) -> tuple[Events, Traits, dict[str, Any]]:
        """Write the work folder's tables. Returns the test events, the pace of all, and the split."""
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
        return test, pace_traits(events, events.time_unit), describe_holdout(plan.split, train)

    def _check_data(self, events: Events, accept_change: bool) -> None:
        published = self._published()
        if published is None or (unseen := unseen_by(published, events)) is None:
            return
        then = traits_when_published(published, self.plan, self.threads)
        now = pace_traits(events, published.time_unit) | recognition_traits(published, unseen, self.threads)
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

    def _note_fit(self, job: Job, model: Model) -> None:
        facts = {
            key: model.metadata[key] for key in ("epochs", "converged", "stopped", "log_likelihood_per_event")
        }
        resumed = job.checkpoint.resumed_epochs if job.checkpoint else 0
        self.record["train"] = facts | {"warm": job.init is not None, "resumed_epochs": resumed}
        self.record["train"] |= describe_terms(model)
        self.tell(
            f"Trained {'warm' if job.init else 'cold'} for {plural(facts['epochs'], 'epoch')} "
            f"({'' if facts['converged'] else 'not '}converged)"
            + (f", with the terms {', '.join(model.terms)}." if model.terms else ".")
        )

    def _publish(self, model: Model) -> None:
        self.state.save()  # by which the next run can tell if this one is killed before it writes its line
        signals = HeldSignals()
        try:
            with together():
                model.save(self.plan.model)
                self._export(model)
                signals.hold()  # so that the log cannot miss a publication
            self.state.note_publication()
            self.record |= {"outcome": "published", "model_sha256": self.state.model}
        finally:
            signals.release()
        self._remove("rejected.parquet")
        scores = self.record["evaluate"]
        verdict = f"{scores['log_likelihood_per_event']:.4f} an event on held-out data"
        if both := scores.get("comparison"):
            verdict += f", {both['new'] - both['published']:+.4f} against the model before"
        self.tell(f"Published {self.plan.model}: {verdict}.")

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
    """The next run continues it from the checkpoint, even if nothing has changed."""
    return model.metadata.get("stopped") == "max-time"
