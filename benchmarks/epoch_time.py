"""The time of an epoch, seen from outside: the difference between a short and a long `lazymhp train`."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import pyarrow.parquet as pq

from .harness import Run, lazymhp, run

# The first epochs touch fresh memory and have no momentum yet, so both runs include them.
SHORT_EPOCHS = 2
_LEAST_EXTRA_EPOCHS = 4
_LEAST_DIFFERENCE_SECONDS = 1.5
_FIRST_GUESS_EVENTS = 10**7


@dataclass(frozen=True)
class Timing:
    epoch: float  # seconds
    rest: float  # seconds of all that is not an epoch, from starting Python to writing the model
    peak_bytes: int


def train(events: Path, epochs: int, *flags: object) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        output = ["-o", Path(folder, "model.parquet"), "--json", "--quiet"]
        return run(lazymhp("train", events, "--epochs", epochs, "--tol", 0, *flags, *output))


class EpochTimer:
    """Each call times one pair of runs. The long run grows until the difference stands clear of noise."""

    def __init__(
        self, events: Path, *, dim: int = 64, threads: int = 1, timescales: int = 1, cpu_time: bool = False
    ) -> None:
        self.events = events
        self.clock = attrgetter("cpu_seconds" if cpu_time else "seconds")
        self.flags = ["--dim", dim, "--threads", threads, "--timescales", timescales]
        guess = threads * _FIRST_GUESS_EVENTS // pq.read_metadata(events).num_rows
        self.extra_epochs = max(guess, _LEAST_EXTRA_EPOCHS)

    def __call__(self) -> Timing:
        while True:
            short = train(self.events, SHORT_EPOCHS, *self.flags)
            long = train(self.events, SHORT_EPOCHS + self.extra_epochs, *self.flags)
            if long.json()["epochs"] - short.json()["epochs"] != self.extra_epochs:
                raise RuntimeError("`train --tol 0` did not run the epochs that it was asked for")
            difference = self.clock(long) - self.clock(short)
            if difference >= _LEAST_DIFFERENCE_SECONDS:
                epoch = difference / self.extra_epochs
                return Timing(epoch, self.clock(short) - SHORT_EPOCHS * epoch, long.peak_bytes)
            growth = 1.5 * _LEAST_DIFFERENCE_SECONDS / max(difference, _LEAST_DIFFERENCE_SECONDS / 3)
            self.extra_epochs = math.ceil(self.extra_epochs * growth)


def epochs(timings: Sequence[Timing]) -> list[float]:
    return [timing.epoch for timing in timings]
