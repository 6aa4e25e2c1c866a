"""State that lives on one worker, and is built again rather than moved."""

from typing import Any, NoReturn


class StateLost(Exception):
    """What a task needs is no longer on its worker."""


class Resident:
    """Dask pickles results to spill them, or to empty a worker that retires. These leave only a mark."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Mark, ()


class _Mark:
    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise StateLost("a worker that was short of memory dropped its events")
