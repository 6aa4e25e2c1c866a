"""Running Python steps on several threads, where they spend their time in libraries that release the GIL."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from threading import Thread
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
# Events, or values of a table: below about this many, starting a thread gains too little.
WORTH_A_THREAD = 100_000


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 1
) -> Generator[Result, None, None]:
    """`map`, with at most `ahead` results waiting for each thread."""
    if threads == 1:
        yield from map(function, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool, pending = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > ahead * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def at_once(is_worthwhile: bool, first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """Call the functions, each on its own thread if `is_worthwhile`, and return their results in order.

    The first runs on this thread, where signals and warnings belong.
    """
    steps, results, errors = (first, *others), dict[int, Any](), list[BaseException]()
    if not is_worthwhile:
        return [step() for step in steps]

    def run(number: int) -> None:
        try:
            results[number] = steps[number]()
        except BaseException as error:
            errors.append(error)

    threads = [Thread(target=run, args=[number]) for number in range(1, len(steps))]
    for thread in threads:
        try:
            thread.start()
        except RuntimeError:  # the system allows no more
            thread.run()
    try:
        results[0] = first()
    finally:
        for thread in filter(Thread.is_alive, threads):
            thread.join()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(steps))]
