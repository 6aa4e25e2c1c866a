"""The steps of one run: preprocess, split, train, judge and publish."""

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from typing import Any

from ..checks import altered
from ..data.load import read_events
from ..data.preprocess import preprocess
from ..data.split import split_events
from ..errors import GateError, LazyMHPError, SettingError, warn
from ..events import Events
from ..export import export_embeddings
from ..model import Model
from ..outputs import explained_failure, is_stream, together
from ..signals import HeldSignals
from ..training.job import Job
from ..training.loop import Watcher
from ..training.settings import Settings
from ..units import plural
from .gate import describe_holdout, unseen_by
from .plan import Plan
from .sources import work_key
from .state import State


def make_folders(paths: list[str]) -> None:
    for path in paths:
        if not is_stream(path) and not os.path.exists(folder := os.path.dirname(path) or "."):
            with explained_failure(path):
                os.makedirs(folder, exist_ok=True)


class Run:
    """The caller holds the locks of the plan's outputs. `record` is filled as the steps end."""

    def __init__(
        self,
        plan: Plan,
        record: dict[str, Any],
        tell: Callable[[str], None],
        watch: Callable[[Settings], AbstractContextManager[Watcher]],
    ) -> None:
        self.plan, self.record, self.tell, self.watch = plan, record, tell, watch
        self.began = time.perf_counter()
        self.state = State(plan)

    def perform(self, inputs: list[str]) -> None:
        """Raises GateError if the model of these inputs and settings fails the gate, or did so before."""
        self.record["key"] = key = work_key(self.plan, inputs)
        if self._is_settled(key):
            return
        test, held_out = self._prepare_events(inputs)
        job = self._job(test)
        with (
            self.watch(job.settings) as watcher,
            job.fitted(self.plan.in_work("train.parquet"), [watcher], self.plan.model) as model,
        ):
            self._note_fit(job, model)
            model = altered(model, metadata=model.metadata | {"run": {"key": key, "held_out": held_out}})
            self.record["evaluate"], reason = self.plan.gate.judge(
                model, self._published(), test, job.threads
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
        if not os.path.exists(self.plan.model):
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
        if reason := self.state.rejection(key):
            self.record["skipped"] = True
            raise GateError(f"nothing has changed since the last new model was rejected: {reason}.")
        match published and published.metadata.get("run"):
            case {"key": str() as found} if found == key and published and not _is_unfinished(published):
                self.record |= {"outcome": "unchanged", "skipped": True}
                self.tell(f"Neither inputs nor settings have changed, so {self.plan.model} stays.")
                return True
        return False

    def _prepare_events(self, inputs: list[str]) -> tuple[Events, dict[str, Any]]:
        """Write the tables of the work folder. Returns the test events, and how they were chosen."""
        plan = self.plan
        summary = preprocess(inputs, plan.in_work("events.parquet"), plan.preprocess)
        self.record["preprocess"] = asdict(summary) | {"inputs": len(summary.inputs)}
        self.tell(
            f"Read {plural(summary.events, 'event')} of {plural(summary.entities, 'entity')} "
            f"from {plural(len(summary.inputs), 'file')}."
        )
        train, test = split_events(read_events(plan.in_work("events.parquet")), **plan.split)
        with together():
            train.save(plan.in_work("train.parquet"))
            test.save(plan.in_work("test.parquet"))
        return altered(test, source=plan.in_work("test.parquet")), describe_holdout(plan.split, train)

    def _job(self, test: Events) -> Job:
        plan = self.plan
        options: dict[str, Any] = plan.train | {"checkpoint": plan.in_work("checkpoint"), "began": self.began}
        cold: dict[str, Any] = options | {"drop_absent": False}
        published = self._published()
        if published is None:
            return Job(**cold)
        unseen = unseen_by(published, test)
        if unseen is None:
            warn(
                f"{plan.model} was not made by `run`, so it may have been trained on held-out events, "
                "which would flatter its score."
            )
        if not plan.warm:
            return Job(**cold)
        if unseen is not None and unseen.scored().sum() < test.scored().sum():
            warn(f"{plan.model} was trained on events that are now held out, so this run starts cold.")
            return Job(**cold)
        try:
            return Job(**options, init=published)
        except SettingError:
            job = Job(**cold)  # raises again, unless it was the published model that the settings contradict
            warn(f"{plan.model} has another dimension or other timescales, so this run starts cold.")
            return job

    def _note_fit(self, job: Job, model: Model) -> None:
        facts = {
            key: model.metadata[key] for key in ("epochs", "converged", "stopped", "log_likelihood_per_event")
        }
        resumed = job.checkpoint.resumed_epochs if job.checkpoint else 0
        self.record["train"] = facts | {"warm": job.init is not None, "resumed_epochs": resumed}
        self.tell(
            f"Trained {'warm' if job.init else 'cold'} for {plural(facts['epochs'], 'epoch')} "
            f"({'' if facts['converged'] else 'not '}converged)."
        )

    def _publish(self, model: Model) -> None:
        signals = HeldSignals()
        try:
            with together():
                model.save(self.plan.model)
                self._export(model)
                signals.hold()  # so that the log cannot miss a publication
            self.record["outcome"] = "published"
        finally:
            signals.release()
        self.state.note_publication()
        with suppress(FileNotFoundError):
            os.unlink(self.plan.in_work("rejected.parquet"))
        scores = self.record["evaluate"]
        verdict = f"{scores['log_likelihood_per_event']:.4f} an event on held-out data"
        if both := scores.get("comparison"):
            verdict += f", {both['new'] - both['published']:+.4f} against the model before"
        self.tell(f"Published {self.plan.model}: {verdict}.")

    def _export(self, model: Model) -> None:
        for export in self.plan.exports:
            export_embeddings(
                model, export.output, format=export.format, side=export.side, normalize=export.normalize
            )


def _is_unfinished(model: Model) -> bool:
    """The next run continues it from the checkpoint, even if nothing has changed."""
    return model.metadata.get("stopped") == "max-time"
