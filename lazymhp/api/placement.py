"""Where a fit runs: in this process, on local Dask workers, or on a cluster."""

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import SettingError

if TYPE_CHECKING:
    from ..cluster.remote_data import ClusterData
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

    def open_data(self, events: Any) -> AbstractContextManager["Data"]:
        """`events` is anything that `read_events` takes; for a cluster, the path of an event table."""
        if not self.is_cluster:
            from ..data.load import read_events
            from ..training.local_data import LocalData

            return nullcontext(LocalData(read_events(events)))
        return self.open_cluster(events)

    def open_cluster(self, events: Any) -> AbstractContextManager["ClusterData"]:
        if not isinstance(events, str | os.PathLike):
            raise SettingError(
                "workers read the events from a file. Save them with `Events.save`, and give the path."
            )
        from ..cluster import open_cluster_data

        return open_cluster_data(events, workers=self.workers, scheduler=self.scheduler, threads=self.threads)
