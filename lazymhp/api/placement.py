"""Where a fit runs: in this process, on local Dask workers, or on a cluster."""

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import SettingError
from ..options import TEXT, WHOLE, Given, Options, option
from ..spelling import flag
from ..system.machine import thread_count

if TYPE_CHECKING:
    from ..cluster.remote_data import ClusterData
    from ..training.local_data import Data


def _address(given: Given) -> str:
    is_text = isinstance(given.value, str) and given.value.strip()
    return given.value if is_text else given.refuse("give an address, such as tcp://HOST:8786.")


@dataclass(frozen=True, kw_only=True)
class Placement(Options):
    """The options that say where a fit runs. None of them changes what is fitted."""

    threads: int | None = option(
        None, WHOLE, "N", "Threads to use.", Given.whole, "OMP_NUM_THREADS, or every core"
    )
    workers: int | None = option(
        None, WHOLE, "N", "Divide the events among N Dask workers, started here.", Given.whole
    )
    scheduler: str | None = option(
        None, TEXT, "ADDRESS", "Divide the events among a Dask cluster's workers.", _address
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and self.scheduler is not None:
            raise SettingError(
                f"{flag('workers')} starts workers on this machine, and {flag('scheduler')} uses those of a "
                "cluster. Give one."
            )

    @property
    def is_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    def check_solver(self, solver: str) -> None:
        if self.is_cluster and solver == "adam":
            raise SettingError(
                f"{flag('solver', 'adam')} needs its threads to share one memory, so it cannot use "
                f"{flag('workers')} or {flag('scheduler')}. Use {flag('solver', 'em')} or lbfgs."
            )

    def open_data(self, events: Any) -> AbstractContextManager["Data"]:
        """Load the events here or on workers. Workers need the path of an event table."""
        if not self.is_cluster:
            from ..data.load import load_events
            from ..training.local_data import LocalData

            return nullcontext(LocalData(load_events(events, self.threads), thread_count(self.threads)))
        return self.open_cluster(events)

    def open_cluster(self, events: Any) -> AbstractContextManager["ClusterData"]:
        if not isinstance(events, str | os.PathLike):
            raise SettingError(
                "workers read the events from a file. Save them with `Events.save`, and give the path."
            )
        from ..cluster import open_cluster_data

        return open_cluster_data(events, workers=self.workers, scheduler=self.scheduler, threads=self.threads)
