"""Where a fit runs: in this process, on local Dask workers, or on a cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import SettingError

if TYPE_CHECKING:
    from ..training.local_data import Data


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Named as the flags of `lazymhp train`. None of them changes what is fitted."""

    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for name in ("threads", "workers"):
            count = getattr(self, name)
            if count is not None and (
                isinstance(count, bool) or not hasattr(count, "__index__") or count < 1
            ):
                raise SettingError(f"--{name} {count!r}: give a whole number of 1 or more.")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise SettingError(f"--scheduler {self.scheduler!r}: give an address, such as tcp://HOST:8786.")
        if self.workers is not None and self.scheduler is not None:
            raise SettingError(
                "--workers starts workers on this machine, and --scheduler uses those of a cluster. Give one."
            )

    @property
    def is_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    def check_solver(self, solver: str) -> None:
        if self.is_cluster and solver == "adam":
            raise SettingError(
                "--solver adam needs its threads to share one memory, so it cannot use --workers or "
                "--scheduler. Use --solver em or lbfgs."
            )

    @contextmanager
    def open_data(self, events: Any) -> Iterator["Data"]:
        """`events` is anything that `read_events` takes; for a cluster, the path of an event table."""
        if not self.is_cluster:
            from ..data.load import read_events
            from ..training.local_data import LocalData

            yield LocalData(read_events(events))
            return
        if not isinstance(events, str | os.PathLike):
            raise SettingError(
                "workers read the events from a file. Save them with `Events.save`, and give the path."
            )
        from ..cluster import open_cluster_data

        with open_cluster_data(
            events, workers=self.workers, scheduler=self.scheduler, threads=self.threads
        ) as data:
            yield data
