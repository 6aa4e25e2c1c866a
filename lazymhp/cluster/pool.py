"""Which Dask worker holds which part of the events, and what happens when a worker is lost.

Every task is pinned to the worker of a part, so Dask never moves events or steals a sweep. A job is a
coroutine that submits such tasks. If a worker goes while a job runs, its parts move to other workers and the
job is run again; whatever it needs of the lost worker is then built anew, from the file.
"""

import asyncio
import itertools
import pkgutil
import time
import uuid
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker

from .. import __version__
from ..errors import LazyMHPError, first_line, warn
from ..spelling import audience, call_for, flag, shell_flag
from .processes import WorkerProcesses
from .worker_state import StateLost

WORKER_SECONDS = 20  # the wait for a first worker, or for one in place of the last
MOST_ATTEMPTS = 4  # survives a few lost workers, but not a task that kills each one it runs on
_LOCAL_START_SECONDS = 120  # generous, since many workers import their libraries at once
_JOIN_SECONDS = 0.3  # workers that were started together join together
_ANSWER_SECONDS = 60  # after this long without an answer, the scheduler counts as dead
_WATCH_SECONDS = 0.25  # how often a running job checks its workers: sooner costs more requests
_VERSION = "lazymhp:__version__"
_LOSSES = (OSError, KilledWorker, StateLost, futures.CancelledError, asyncio.CancelledError)

Result = TypeVar("Result")


class WorkerPool:
    """The workers of one fit or score. Parts of the events are numbered from 0, and each is on one worker.

    `label` names the cluster in messages. `processes` is None unless we started the workers ourselves.
    """

    def __init__(
        self, client: Client, label: str, threads: int | None, processes: WorkerProcesses | None
    ) -> None:
        self.client, self.label, self.processes = client, label, processes
        self._loop = client.loop.asyncio_loop  # type: ignore[union-attr]
        self._kept: dict[tuple[str, int], Future] = {}
        self._keys = (f"{uuid.uuid4().hex[:12]}{number:08x}" for number in itertools.count())
        self._checked: set[str] = set()
        self._check_version("the scheduler of", client.run_on_scheduler)
        workers = self._wait_for_workers()
        self._check_versions(workers)
        self.worker_of = list(workers)  # for each part, its worker's address
        self.threads = [threads or worker["nthreads"] for worker in workers.values()]

    @property
    def parts(self) -> range:
        return range(len(self.worker_of))

    def keep_first(self, parts: int) -> None:
        """Use only the first `parts` workers, for data that cannot be cut into more parts."""
        del self.worker_of[parts:], self.threads[parts:]

    def submit(self, part: int, task: Callable[..., Any], *arguments: Any) -> Future:
        """Start `task(*arguments)` on the worker of this part."""
        key = f"{task.__name__}-{next(self._keys)}"
        return self.client.submit(
            partial(call_for, audience(), task), *arguments, key=key, workers=[self.worker_of[part]]
        )

    async def send(self, part: int, value: Any) -> Future:
        """Send a value straight to a part's worker. A task's arguments would pass through the scheduler."""
        key = f"sent-{next(self._keys)}"
        sent = await self.client.scatter({key: value}, [self.worker_of[part]], direct=True, asynchronous=True)
        return sent[key]

    async def fetch(self, wanted: Any) -> Any:
        """Wait for a future, or for a list of them, and return the values."""
        return await self.client.gather(wanted, direct=True, asynchronous=True)

    async def ask_each(
        self,
        task: Callable[..., Any],
        state_of: Callable[[int], Awaitable[Future]],
        arguments: Callable[[int], tuple[Any, ...]] = lambda part: (),
    ) -> list[Any]:
        """Return `task(state_of(part), *arguments(part))` for every part, each computed on its worker."""
        asked = [self.submit(part, task, await state_of(part), *arguments(part)) for part in self.parts]
        return await self.fetch(asked)

    async def keep(self, name: str, part: int, build: Callable[[], Awaitable[Future]]) -> Future:
        """Return a named result that stays on the part's worker. It is built when first wanted, and again if
        lost.
        """
        if (name, part) not in self._kept:
            self._kept[name, part] = await build()
        return self._kept[name, part]

    def forget(self, prefix: str) -> None:
        """Release the kept results whose names begin with `prefix`."""
        self._kept = {key: future for key, future in self._kept.items() if not key[0].startswith(prefix)}

    def run(self, job: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        """Run a job to its end, starting it again if a worker is lost, up to `MOST_ATTEMPTS` times."""
        for attempt in itertools.count(1):
            if len(set(self.worker_of)) < len(self.worker_of):
                self._rebalance(self._workers())
            try:
                return self._watch(job())
            except (LazyMHPError, MemoryError):
                raise
            except (Exception, asyncio.CancelledError) as error:
                if isinstance(error, _LOSSES) or not self._workers().keys() >= set(self.worker_of):
                    self._recover(error, gives_up=attempt == MOST_ATTEMPTS)
                    continue
                raise LazyMHPError(
                    f"{self.label}: a task failed ({type(error).__name__}: {first_line(error)}). "
                    "Check that every machine has the same versions of Python, lazymhp and Dask."
                ) from error
        raise AssertionError

    def _start(self, job: Coroutine[Any, Any, Result]) -> futures.Future[Result]:
        return asyncio.run_coroutine_threadsafe(job, self._loop)

    def _watch(self, job: Coroutine[Any, Any, Result]) -> Result:
        """Run a job, and raise if a worker is gone or stays paused: a pinned task would wait for ever."""
        running, last_unpaused = self._start(job), time.monotonic()
        try:
            while not futures.wait([running], _WATCH_SECONDS).done:
                workers = self._workers()
                if not workers.keys() >= set(self.worker_of):
                    raise StateLost("a worker left")
                paused = [address for address in self.worker_of if workers[address].get("status") == "paused"]
                if not paused:
                    last_unpaused = time.monotonic()
                elif time.monotonic() - last_unpaused > WORKER_SECONDS:
                    raise LazyMHPError(
                        f"{self.label}: the worker {paused[0]} has paused for lack of memory. "
                        f"Add workers, or raise their {shell_flag('memory_limit')}."  # Dask's flag, not ours
                    )
            return running.result()
        finally:
            running.cancel()

    def _recover(self, loss: BaseException, gives_up: bool) -> None:
        """Move the parts of lost workers to the least loaded ones, and forget what was lost with them."""
        time.sleep(_WATCH_SECONDS)  # the scheduler may hear of a death after we do
        workers = self._workers()
        if gives_up:
            raise LazyMHPError(
                f"{self.label}: the same step failed {MOST_ATTEMPTS} times ({first_line(loss)}). Check that "
                "the workers have enough memory, and that this machine and they can all reach each other."
            ) from None
        lost = [part for part in self.parts if self.worker_of[part] not in workers]
        for address in dict.fromkeys(self.worker_of[part] for part in lost):
            warn(f"{self.label}: the worker {address} is gone, so its events are read again by another.")
        if self.processes is not None:
            self.processes.replace_dead()
        if self.processes is not None or not workers:
            workers = self._wait_for_workers()
        self._check_versions(workers)
        for part in lost:
            load = Counter(self.worker_of)
            self._move(part, min(workers, key=load.__getitem__))
        if isinstance(loss, StateLost) and not lost:
            self._kept.clear()
        self._kept = {key: future for key, future in self._kept.items() if future.status == "finished"}

    def _rebalance(self, workers: dict[str, Any]) -> None:
        """Hand the parts that share a worker to workers that have joined since."""
        for address in workers.keys() - self.worker_of:
            busiest, load = Counter(self.worker_of).most_common(1)[0]
            if load > 1:
                self._check_versions([address])
                self._move(self.worker_of.index(busiest), address)

    def _move(self, part: int, address: str) -> None:
        self.worker_of[part] = address
        self._kept = {key: future for key, future in self._kept.items() if key[1] != part}

    def _workers(self) -> dict[str, Any]:
        async def ask() -> dict[str, Any]:
            return (await self.client.scheduler.identity())["workers"]

        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            workers = self._start(ask()).result(_ANSWER_SECONDS)
        except Exception as error:
            raise LazyMHPError(
                f"{self.label}: the scheduler no longer answers ({first_line(error)}). Start it again; "
                f"with {flag('checkpoint')}, a fit resumes where it was."
            ) from None
        leaving = ("closing", "closing_gracefully", "closed")
        return {address: one for address, one in workers.items() if one.get("status") not in leaving}

    def _wait_for_workers(self) -> dict[str, Any]:
        patience = WORKER_SECONDS if self.processes is None else _LOCAL_START_SECONDS
        wanted = 1 if self.processes is None else self.processes.count
        deadline, waited = time.monotonic() + patience, False
        while len(workers := self._workers()) < wanted:
            if self.processes is not None:
                self.processes.check_started()
            if time.monotonic() > deadline:
                found = f"{self.label} has {len(workers) or 'no'} workers after {patience} seconds."
                if self.processes:
                    raise LazyMHPError(f"{found} Try fewer {flag('workers')}.")
                raise LazyMHPError(f"{found} Start some with `dask worker ADDRESS`.")
            time.sleep(0.02)
            waited = True
        while waited and self.processes is None:
            time.sleep(_JOIN_SECONDS)
            before, workers = workers, self._workers() or workers
            waited = len(workers) > len(before)
        return workers

    def _check_versions(self, workers: Iterable[str]) -> None:
        for address in set(workers) - self._checked:
            self._check_version(f"the worker {address} of", self.client.run, workers=[address])
            self._checked.add(address)

    def _check_version(self, who: str, run: Callable[..., Any], **options: Any) -> None:
        fix = f"Install lazymhp {__version__} on every machine, and restart Dask there."
        try:
            # A function of the standard library, since the other side may lack ours.
            found = run(pkgutil.resolve_name, _VERSION, **options)
        except (ImportError, AttributeError) as error:
            raise LazyMHPError(
                f"{who} {self.label} cannot import lazymhp ({first_line(error)}). {fix}"
            ) from None
        except Exception as error:
            raise LazyMHPError(
                f"{who} {self.label} does not answer ({first_line(error)}). "
                "This machine must be able to reach the scheduler and every worker."
            ) from None
        for version in found.values() if isinstance(found, dict) else [found]:
            if version != __version__:
                raise LazyMHPError(f"{who} {self.label} has lazymhp {version}, not {__version__}. {fix}")


async def all_of(steps: Iterable[Coroutine[Any, Any, Result]]) -> list[Result]:
    """Await coroutines concurrently. If one fails the rest are cancelled, so none writes into a later
    attempt.
    """
    tasks = [asyncio.ensure_future(step) for step in steps]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
