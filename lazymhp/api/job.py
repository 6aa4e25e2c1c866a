"""One training run as a user asks for it. `train`, `run` and the Python API all go through it."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..errors import SettingError, warn
from ..options import NUMBER_OR_TEXT, PATH, SWITCH, Options, option
from ..spelling import flag
from ..system.machine import thread_count
from ..system.units import parse_duration
from ..training.settings import Settings, make_settings
from .placement import Placement

if TYPE_CHECKING:
    from ..files.inputs import PathLike
    from ..model import Model
    from ..training.checkpoint import Checkpoint
    from ..training.local_data import Data
    from ..training.loop import Watcher
    from ..training.warm import WarmStart


def parse_max_time(max_time: str | float | None) -> float | None:
    """Convert a time limit such as "30m" to seconds. None stays None."""
    return None if max_time is None else parse_duration(max_time, "seconds", "max_time")


@dataclass(frozen=True, kw_only=True)
class FitControl(Options):
    """The options that say where a fit starts, where its state is saved, and what ends it early."""

    valid: Any = option(
        None,
        PATH,
        "EVENTS",
        "Score these held-out events after each epoch, stop when they no longer improve, and keep the best.",
    )
    init: Model | PathLike | None = option(
        None, PATH, "MODEL", "Start from this model, with its dimension and timescales."
    )
    drop_absent: bool = option(
        False,
        SWITCH,
        None,
        "Drop the entities of --init that have no event now.",
        None,
        "keep them",
        "keep-absent",
    )
    checkpoint: PathLike | None = option(
        None,
        PATH,
        "FILE",
        "Save the state here now and then, and when stopped. The same command, run again, resumes.",
    )
    max_time: str | float | None = option(
        None,
        NUMBER_OR_TEXT,
        "T",
        "Stop after this long, as in 30m or 2h, and write the model so far.",
        lambda given: parse_max_time(given.value),
    )


TRAIN_OPTIONS = Settings.described() | Placement.described() | FitControl.described()


class Job:
    """One fit with its `TRAIN_OPTIONS`, which are checked before any events are read.

    `began` is the `time.perf_counter()` from which `max_time` counts, by default now.
    """

    def __init__(self, began: float | None = None, /, **options: Any) -> None:
        for unknown in options.keys() - TRAIN_OPTIONS.keys():
            raise TypeError(f"train() got an unexpected keyword argument {unknown!r}")
        control, self.placement = FitControl.chosen_in(options), Placement.chosen_in(options)
        self.deadline = (began or time.perf_counter()) + float(control.max_time) if control.max_time else None
        self.threads, self.valid = thread_count(self.placement.threads), control.valid
        self.checkpoint: Checkpoint | None = None
        self.init: WarmStart | None = None
        if control.checkpoint is not None:
            from ..training.checkpoint import Checkpoint

            self.checkpoint = Checkpoint(control.checkpoint)
        if control.init is not None:
            from ..training.warm import WarmStart

            self.init = WarmStart(control.init, drop_absent=control.drop_absent)
        elif control.drop_absent:
            raise SettingError(
                f"{flag('drop_absent', True)} drops entities of the initial model, so it needs "
                f"{flag('init')}."
            )
        self.settings = self.init.settings(**options) if self.init else make_settings(**options)
        shaping = {"timescales": self.init or self.settings.decay, "prior_strength": None}
        self.fixed = [name for name, other in shaping.items() if other or options.get(name) is not None]
        self.diagnostics: list[str] = []  # patterns in the data that suggest terms, if `terms` was not given
        self.runs_diagnostics = options.get("terms") is None and self.settings.terms == "none"
        self.placement.check_solver(self.settings.solver)
        if not self.settings.momentum and self.settings.solver != "em":
            warn(
                f"{flag('momentum', False)} applies to {flag('solver', 'em')} only, so it has no effect on "
                f"{self.settings.solver}."
            )

    @contextmanager
    def fitted(
        self,
        events: Any,
        watchers: Sequence[Watcher] = (),
        output: PathLike | None = None,
        *,
        saves: bool = False,
    ) -> Iterator[Model]:
        """Fit the events and yield the model. Save it within the block: the checkpoint stays until that ends
        well.

        `output` is checked for room before the fit. With `saves`, the model is also written there.
        """
        from ..data.load import read_events
        from ..files.model_file import ModelWriter
        from ..training.fit import fit

        valid = None if self.valid is None else read_events(self.valid)
        with ExitStack() as stack:
            data = stack.enter_context(self.placement.open_data(events))
            if self.checkpoint:
                stack.enter_context(self.checkpoint)
            settings, choice = self.resolve_settings(data)
            writer = stack.enter_context(ModelWriter(output)) if saves and output else None
            model = fit(
                data,
                settings,
                self.threads,
                watchers,
                init=self.init,
                valid=valid,
                checkpoint=self.checkpoint,
                deadline=self.deadline,
                output=output,
                choice=choice,
                writer=writer,
            )
            if writer:
                writer.finish(model)
            if self.runs_diagnostics:
                self.diagnostics = data.diagnostics(model.metadata["data"]["repeats"])
            yield model

    def resolve_settings(self, data: Data) -> tuple[Settings, dict[str, Any] | None]:
        """Choose on held-out events what the user left open. Return the settings and the record of the
        choice.
        """
        if not self.settings.is_open:
            return self.settings, None
        from ..training.tuning.search import choose

        asked = self.settings.record() | {"epochs": None, "fixed": self.fixed}
        choice = self.checkpoint.choice(data.summary(), asked) if self.checkpoint else None
        if choice is None:
            memo = self.checkpoint.memo(data, asked) if self.checkpoint else None
            choice = choose(data, self.settings, self.fixed, self.threads, self.deadline, memo)
            choice = choice | {"asked": asked}
        return replace(self.settings, **choice["settings"]), choice
