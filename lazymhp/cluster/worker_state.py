"""State that lives on one worker, and is built again rather than moved."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_KERNEL_THREAD = ThreadPoolExecutor(1, "lazymhp-kernels")


def on_kernel_thread(task: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a task run on the worker's one kernel thread.

    OpenMP keeps a team for each thread that calls a kernel, and Dask runs tasks on any of its many.
    """

    @wraps(task)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return _KERNEL_THREAD.submit(task, *arguments, **options).result()

    return run


class StateLost(Exception):
    """What a task needs is no longer on its worker."""


class WorkerState:
    """A result that must stay on its worker.

    Dask pickles results to spill them, or to empty a worker that retires. This one is then dropped, and using
    what is left raises `StateLost`, so that it is built again.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _DroppedState, ()


class _DroppedState:
    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise StateLost("a worker that was short of memory dropped its events")
