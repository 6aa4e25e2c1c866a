"""One training run as a user asks for it. `train`, `run` and the Python API all go through it."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from ..errors import SettingError, warn
from ..system.machine import thread_count
from ..training.settings import make_settings, parse_max_time
from .placement import Placement

if TYPE_CHECKING:
    from ..files.inputs import PathLike
    from ..model import Model
    from ..training.checkpoint import Checkpoint
    from ..training.loop import Watcher
    from ..training.warm import WarmStart


class Job:
    """Checks the options, which are the flags of `lazymhp train`, before any events are read."""

    def __init__(
        self,
        *,
        init: Model | PathLike | None = None,
        drop_absent: bool = False,
        valid: Any = None,
        checkpoint: PathLike | None = None,
        max_time: str | float | None = None,
        threads: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        began: float | None = None,  # what `max_time` counts from, on the clock of `time.perf_counter`
        **chosen: Any,
    ) -> None:
        seconds = parse_max_time(max_time)
        self.deadline = None if seconds is None else (began or time.perf_counter()) + seconds
        self.placement = Placement(threads=threads, workers=workers, scheduler=scheduler)
        self.threads, self.valid = thread_count(threads), valid
        self.checkpoint: Checkpoint | None = None
        self.init: WarmStart | None = None
        if checkpoint is not None:
            from ..training.checkpoint import Checkpoint

            self.checkpoint = Checkpoint(checkpoint)
        if init is not None:
            from ..training.warm import WarmStart

            self.init = WarmStart(init, drop_absent=drop_absent)
        elif drop_absent:
            raise SettingError("--drop-absent drops entities of the initial model, so it needs --init.")
        self.settings = self.init.settings(**chosen) if self.init else make_settings(**chosen)
        self.placement.check_solver(self.settings.solver)
        if not self.settings.momentum and self.settings.solver != "em":
            warn(f"--no-momentum applies to --solver em only, so it has no effect on {self.settings.solver}.")

    @contextmanager
    def fitted(
        self, events: Any, watchers: Sequence[Watcher] = (), output: PathLike | None = None
    ) -> Iterator[Model]:
        """The model, to be saved within the block: the checkpoint stays until that has gone well."""
        from ..data.load import read_events
        from ..training.fit import fit

        valid = None if self.valid is None else read_events(self.valid)
        with ExitStack() as stack:
            data = stack.enter_context(self.placement.open_data(events))
            if self.checkpoint:
                stack.enter_context(self.checkpoint)
            yield fit(
                data,
                self.settings,
                self.threads,
                watchers,
                init=self.init,
                valid=valid,
                checkpoint=self.checkpoint,
                deadline=self.deadline,
                output=output,
            )
