"""One worker of `--workers`. It reads the scheduler's address from standard input, and ends when that does.

So it ends with the client however the client ends, and no sooner: Ctrl-C must leave it to finish the epoch.
"""

import asyncio
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import Future


def _follow_client(address: Future[str], folder: str) -> None:
    if line := sys.stdin.readline():
        address.set_result(line.strip())
        sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: Future[str], folder: str) -> None:
    from distributed import Worker

    from . import remote_data  # noqa: F401  (imported while the scheduler starts, not in the first task)

    async with Worker(
        address.result(),
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        nthreads=1,
        memory_limit=0,
        local_directory=folder,
    ) as worker:
        await worker.finished()


def main(folder: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    address: Future[str] = Future()
    threading.Thread(target=_follow_client, args=(address, folder), daemon=True).start()
    try:
        asyncio.run(_serve(address, folder))
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
        os._exit(1)
    # The scheduler is gone. If the client is too, the folder is still to be removed.
    threading.Event().wait(2)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
