"""Training and scoring on Dask workers, which read the events themselves (docs/cluster.md)."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..errors import LazyMHPError, SettingError
from ..files.inputs import Input, PathLike, open_input
from ..spelling import flag

if TYPE_CHECKING:
    from .remote_data import ClusterData

MAX_LOCAL_WORKERS = 256


@contextmanager
def open_cluster_data(
    path: PathLike, *, workers: int | None = None, scheduler: str | None = None, threads: int | None = None
) -> Iterator["ClusterData"]:
    """Divide an event table among `workers` new processes, or among the workers of a `scheduler`.

    `threads` is for each worker.
    """
    if workers is not None and workers > MAX_LOCAL_WORKERS:
        raise SettingError(f"{flag('workers', workers)}: give a number from 1 to {MAX_LOCAL_WORKERS}.")
    if find_spec("distributed") is None or find_spec("dask") is None:
        raise LazyMHPError(
            f"{flag('workers')} and {flag('scheduler')} need Dask, which is not installed. "
            'In the folder of the lazymhp source, run `pip install ".[dask]"`.'
        )
    from .connect import joined_cluster, local_cluster
    from .remote_data import ClusterData
    from .table_files import list_files

    with ExitStack() as stack:
        if scheduler is None:
            source = _absolute(stack.enter_context(open_input(path)))
            list_files(source)  # a wrong file is refused before any worker starts
            pool = stack.enter_context(local_cluster(workers or 1, threads))
        elif os.fspath(path) == "-":
            raise SettingError(
                f"the workers of {flag('scheduler')} cannot read standard input. Name a file that all of "
                "them can see."
            )
        else:
            source = _absolute(Input(os.fspath(path), os.fspath(path)))
            pool = stack.enter_context(joined_cluster(scheduler, threads))
        yield ClusterData(pool, source)


def _absolute(source: Input) -> Input:
    return Input(os.path.abspath(source.path), source.label)
