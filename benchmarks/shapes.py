"""Generated event tables with the sizes of real data sets, and their skew.

`python -m benchmarks.shapes reddit large` writes them and prints their paths. They are kept in
`.cache/`, or in the folder that the environment variable LAZYMHP_BENCH_CACHE names.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from lazymhp import Events

from .harness import CACHE, note

LATEST_BEGINNING = 1e6
MEAN_DELAY = 3000.0


@dataclass(frozen=True)
class Shape:
    entities: int
    sequences: int
    events: int

    def draw(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each event's sequence, entity and time, in file order. The same shape gives the same events."""
        random = np.random.default_rng(0)
        entity = _skewed(random, self.entities, self.events)
        sequence = np.sort(_skewed(random, self.sequences, self.events))
        beginning = random.uniform(0, LATEST_BEGINNING, self.sequences)
        time = beginning[sequence] + random.exponential(MEAN_DELAY, self.events)
        return sequence, entity, time[np.lexsort((time, sequence))]

    def generate(self) -> Events:
        sequence, entity, time = self.draw()
        return Events(
            entity_names=pa.array([f"e{x}" for x in range(self.entities)]),
            sequence_names=pa.array([f"s{h}" for h in range(self.sequences)]),
            offsets=np.searchsorted(sequence, np.arange(self.sequences + 1)),
            entity=entity,
            time=time,
            start=np.full(self.sequences, time.min()),
            end=np.full(self.sequences, time.max()),
            window_inferred=True,
        )

    def path(self) -> Path:
        """The event table, written on first use."""
        path = self._cached("parquet")
        if not path.exists():
            note(f"generating {path}")
            self.generate().save(path)
        return path

    def entity_path(self) -> Path:
        """Each event's entity as a raw int32, in the order of the event table."""
        path = self._cached("int32")
        if not path.exists() or path.stat().st_size != 4 * self.events:
            self.draw()[1].tofile(path)
        return path

    def _cached(self, suffix: str) -> Path:
        CACHE.mkdir(parents=True, exist_ok=True)
        name = next((name for name, shape in SHAPES.items() if shape == self), "shape")
        sizes = "" if name in SHAPES else f"-{self.entities}-{self.sequences}-{self.events}"
        return CACHE / f"{name}{sizes}.{suffix}"


MEMETRACKER = {
    "bail-out": Shape(835, 44_130, 64_138),
    "miami-heat": Shape(1_173, 61_280, 133_451),
    "amy-winehouse": Shape(1_561, 109_650, 226_247),
    "arab-spring": Shape(1_377, 179_681, 400_199),
}
REDDIT = Shape(55_000, 55_000, 860_000)
LARGE = Shape(1_000_000, 500_000, 10_000_000)
SHAPES = {**MEMETRACKER, "reddit": REDDIT, "large": LARGE}


def _skewed(random: np.random.Generator, count: int, events: int) -> np.ndarray:
    """Each of `count` numbers once, and the rest with weight 1 / (rank + 10); ranks and order shuffled."""
    weights = 1 / (np.arange(count) + 10.0)
    times_drawn = 1 + random.multinomial(events - count, weights / weights.sum())
    return random.permutation(np.repeat(random.permutation(count).astype(np.int32), times_drawn))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=SHAPES)
    for name in parser.parse_args().names:
        print(SHAPES[name].path())
