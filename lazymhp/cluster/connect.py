"""Starting a cluster on this machine, or joining the user's."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ..errors import LazyMHPError, SettingError, first_line
from ..spelling import flag
from ..system.machine import thread_count
from .processes import WorkerProcesses

if TYPE_CHECKING:
    from .pool import WorkerPool

CONNECT_SECONDS = 10  # long enough for a busy scheduler, and short enough to report a wrong address soon
_CLOSE_SECONDS = 2  # the wait for a polite close, which a dead scheduler never answers
_LOCAL_CONFIG = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # The scheduler lives in the client, whose memory must not grow with the epochs.
    "distributed.admin.low-level-log-length": 10,
    "distributed.diagnostics.computations.max-history": 1,
}


@contextmanager
def local_cluster(workers: int, threads: int | None) -> Iterator["WorkerPool"]:
    """Start a scheduler in this process and `workers` worker processes, all on the loopback address."""
    threads = max(1, thread_count() // workers) if threads is None else thread_count(threads)
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="lazymhp-", ignore_cleanup_errors=True))
        processes = WorkerProcesses(workers, folder)
        stack.callback(processes.close)
        processes.start()
        stack.enter_context(_quiet_dask({**_LOCAL_CONFIG, "temporary-directory": folder}))
        from distributed import LocalCluster

        from .pool import WorkerPool

        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=False,
        )
        stack.callback(_close, cluster)
        stack.callback(processes.close)  # first, or the scheduler would wait for them to close politely
        processes.connect(cluster.scheduler_address)
        client = stack.enter_context(_client(cluster.scheduler_address))
        yield WorkerPool(client, "the local cluster", threads, processes)


@contextmanager
def joined_cluster(address: str, threads: int | None) -> Iterator["WorkerPool"]:
    """Connect to the user's scheduler. Its workers keep running afterwards."""
    with _quiet_dask({}), _client(address.strip()) as client:
        from .pool import WorkerPool

        yield WorkerPool(client, f"the cluster at {address}", threads and thread_count(threads), None)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    try:
        _, port = get_address_host_port(address, strict=False)
        if not 0 < port < 1 << 16:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise SettingError(
            f"{flag('scheduler', address)}: this is not a scheduler's address. Give one such as "
            "tcp://HOST:8786."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=True)
    except Exception as error:
        raise LazyMHPError(
            f"{flag('scheduler', address)}: no Dask scheduler answered within {CONNECT_SECONDS} seconds "
            f"({first_line(error.__cause__ or error)}). Check the address, and that `dask scheduler` runs."
        ) from None
    try:
        yield client
    finally:
        _close(client)


def _close(node: Any) -> None:
    with suppress(Exception):  # a scheduler that is gone must not hide the error that says so
        node.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _quiet_dask(config: dict[str, Any]) -> Iterator[None]:
    """Whatever goes wrong reaches the user as one of our errors, so Dask need not log it too."""
    import dask.config
    import distributed  # noqa: F401  (sets the levels of its loggers)

    names = ["distributed", "tornado", "asyncio"]
    names += [name for name in logging.root.manager.loggerDict if name.partition(".")[0] in names]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        timeout = {"distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s"}
        with dask.config.set(timeout | config), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(distributed|dask|tornado)\b")
            warnings.filterwarnings("ignore", "coroutine .* was never awaited")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
