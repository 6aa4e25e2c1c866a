"""What checkpoints cost, as a share of one run, and how soon a signal ends it.

python -m benchmarks.checkpoints --seconds 30
"""

import argparse
import os
import signal
import tempfile
import threading
import time

import lazymhp
from lazymhp.training import checkpoint

from .shapes import REDDIT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--dim", type=int, default=64)
    options = parser.parse_args()
    events = lazymhp.read_events(REDDIT.path())
    write, saves, moments, epochs = checkpoint.write_checkpoint, [], {}, []

    def timed_write(path, details, arrays) -> None:
        began = time.perf_counter()
        write(path, details, arrays)
        saves.append(time.perf_counter() - began)
        epochs.append(details["seconds"][-1] / details["epochs"])

    def interrupt() -> None:
        moments["signal"] = time.perf_counter()
        os.kill(os.getpid(), signal.SIGINT)

    checkpoint.write_checkpoint = timed_write
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(options.seconds, interrupt).start()
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "checkpoint")
        try:
            lazymhp.train(events, dim=options.dim, epochs=10**9, tol=0, checkpoint=path)
        except KeyboardInterrupt:
            delay = time.perf_counter() - moments["signal"]
        size = os.path.getsize(path)
    *routine, last = saves
    print(f"{len(routine)} saves of {size / 1e6:.0f} MB took {sum(routine) / options.seconds:.1%} of the run")
    print(f"SIGINT ended it in {delay:.3f} s (an epoch: {epochs[-1]:.3f} s; that save: {last:.3f} s)")


if __name__ == "__main__":
    main()
