"""Running one stage of a pipeline on a thread of its own, while the main thread stays free for signals."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
_DONE = object()


@contextmanager
def in_background(
    items: Generator[T, None, None],
    interrupt: Callable[[], None] = lambda: None,
    while_waiting: Callable[[], None] = lambda: None,
) -> Iterator[Iterator[T]]:
    """Give the same items, made a little ahead on another thread, which ends with the `with` block.

    `interrupt` is called to stop the producer early, and `while_waiting` whenever an item is slow to come.
    """
    ready: queue.Queue[Any] = queue.Queue(2)
    is_stopped = threading.Event()

    def produce() -> None:
        try:
            with closing(items):
                for item in items:
                    ready.put(item)
                    if is_stopped.is_set():
                        return
            ready.put(_DONE)
        except BaseException as error:
            ready.put(error)

    def consume() -> Iterator[T]:
        while True:
            try:
                item = ready.get(timeout=0.2)
            except queue.Empty:
                while_waiting()
                continue
            if item is _DONE:
                return
            if isinstance(item, BaseException):
                raise item
            yield item

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        is_stopped.set()
        while thread.is_alive():
            interrupt()
            with suppress(queue.Empty):
                ready.get_nowait()
            thread.join(0.005)
