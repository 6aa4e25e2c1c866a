"""One fit, watched from inside the client: `python -m benchmarks.cluster_client EVENTS THREADS [WORKERS]`.

From outside, the client's memory and traffic could not be told from those of the workers that it starts.
"""

import json
import os
import resource
import socket
import statistics
import struct
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from lazymhp.api.placement import Placement
from lazymhp.training.fit import fit
from lazymhp.training.settings import make_settings

DIM = 64
_WARM_UP, _TIMED = 2, 7
_TCP_BYTES = struct.Struct("120xQQ")  # bytes acknowledged and received, in Linux's `tcp_info`


def own_bytes() -> int:
    """Sent and received on this process's open connections, the scheduler's among them."""
    total = 0
    for name in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            if os.readlink(f"/proc/self/fd/{name}").startswith("socket:"):
                with socket.socket(fileno=os.dup(int(name))) as one:
                    total += sum(
                        _TCP_BYTES.unpack(one.getsockopt(socket.SOL_TCP, socket.TCP_INFO, _TCP_BYTES.size))
                    )
    return total


def loopback_bytes() -> int:
    lines = (line.split() for line in Path("/proc/net/dev").read_text().splitlines())
    return next(int(words[1]) for words in lines if words[0] == "lo:")


def main(events: str, threads: str, workers: str | None = None) -> None:
    began, marks = time.perf_counter(), []
    settings = make_settings(dim=DIM, epochs=_WARM_UP + _TIMED, tol=0)
    placement = Placement(threads=int(threads), workers=workers and int(workers))

    def mark(*_: object) -> None:
        marks.append((time.perf_counter(), own_bytes(), loopback_bytes()))

    with placement.open_data(events) as data:
        model = fit(data, settings, int(threads), [mark])
    timed = marks[_WARM_UP - 1 :]
    steps = [[after - before for before, after in zip(*pair, strict=True)] for pair in pairwise(timed)]
    epoch, client_bytes, all_bytes = map(statistics.median, zip(*steps, strict=True))
    figures = {
        "epoch": epoch,
        "client_bytes": client_bytes,
        "all_bytes": all_bytes,
        "start": marks[0][0] - began - epoch,
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "score": model.metadata["log_likelihood_per_event"],
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
