from collections.abc import Callable, Sequence
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

HAS_OPENMP: bool

def thread_limit() -> int: ...
def parallel_map(
    function: Callable[[Task, int], Result], tasks: Sequence[Task], threads: int
) -> list[Result]: ...
