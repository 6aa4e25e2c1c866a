"""Progress reports from long work. `bar.py` shows them, on the command line and in notebooks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple


class Status(NamedTuple):
    """How far a stage of the work is: `done` of `total`, which is None if it is not known."""

    label: str
    done: int = 0
    total: int | None = None
    unit: str = ""
    detail: str = ""
    may_end_early: bool = False
    is_urgent: bool = False  # shown at once, and not only if the work turns out to be long


Reporter = Callable[[Status], None]
Display = Callable[[Status], AbstractContextManager[Reporter]]
DISPLAY: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def stage(label: str) -> Iterator[Reporter]:
    """Mark a block or function that may take long. Yield a function that any thread can give a `Status`."""
    display = DISPLAY.get()
    with display(Status(label)) if display else nullcontext(lambda _: None) as report:
        yield report


@contextmanager
def stages_hidden() -> Iterator[None]:
    """Hide the stages that begin within the block, so that the one around it stays in view."""
    token = DISPLAY.set(None)
    try:
        yield
    finally:
        DISPLAY.reset(token)
