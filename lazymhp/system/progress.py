"""How long work says where it is. `bar.py` shows it, for the command line and for notebooks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple


class Status(NamedTuple):
    label: str
    done: int = 0
    total: int | None = None
    unit: str = ""
    detail: str = ""
    may_end_early: bool = False
    is_urgent: bool = False  # shown at once, and not only if the work turns out to be long


Reporter = Callable[[Status], None]
DISPLAY: ContextVar[Callable[[Status], AbstractContextManager[Reporter]] | None] = ContextVar(
    "display", default=None
)


@contextmanager
def stage(label: str) -> Iterator[Reporter]:
    """A block or function that may take long. It can report how far it is, from any thread."""
    display = DISPLAY.get()
    with display(Status(label)) if display else nullcontext(lambda _: None) as report:
        yield report
