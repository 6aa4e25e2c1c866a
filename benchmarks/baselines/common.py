"""The input, the clocks and the entry point of every baseline."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Sequences:
    """Events in the order of an event table. Every window runs from 0 to `duration`."""

    entities: int
    duration: float
    offsets: np.ndarray
    entity: np.ndarray
    time: np.ndarray

    @classmethod
    def load(cls, path: Path) -> "Sequences":
        with np.load(path) as file:
            arrays = [file[name] for name in ("offsets", "entity", "time")]
            return cls(int(file["entities"]), float(file["duration"]), *arrays)

    @property
    def count(self) -> int:
        return len(self.offsets) - 1

    @property
    def sequence(self) -> np.ndarray:
        """Of each event."""
        return np.repeat(np.arange(self.count), np.diff(self.offsets))

    def take(self, chosen: np.ndarray) -> "Sequences":
        lengths = np.diff(self.offsets)[chosen]
        events = ranges(self.offsets[chosen], lengths)
        offsets = np.append(0, np.cumsum(lengths))
        return Sequences(self.entities, self.duration, offsets, self.entity[events], self.time[events])

    def poisson_rates(self) -> np.ndarray:
        return np.maximum(np.bincount(self.entity, minlength=self.entities), 0.5) / self.count / self.duration

    def typical_gap(self) -> float:
        gaps = np.diff(self.time)[np.diff(self.sequence) == 0]
        return float(np.median(gaps[gaps > 0]))

    def first_of_tie(self) -> np.ndarray:
        """For each event, the first event of its sequence at the same instant."""
        is_first = np.append(True, (np.diff(self.time) != 0) | (np.diff(self.sequence) != 0))
        return np.maximum.accumulate(np.arange(len(self.time)) * is_first)

    def by_entity(self) -> list[list[np.ndarray]]:
        """For each sequence, the times of each entity: the input of tick and intensify."""
        split = []
        for first, last in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            entity = self.entity[first:last]
            ordered = self.time[first:last][np.argsort(entity, kind="stable")]
            bounds = np.cumsum(np.bincount(entity, minlength=self.entities))[:-1]
            split.append([times.copy() for times in np.split(ordered, bounds)])
        return split

    def joined(self, gap: float) -> "Sequences":
        """As one sequence, with `gap` after each window."""
        period = self.duration + gap
        time, offsets = self.time + self.sequence * period, self.offsets[[0, -1]]
        return Sequences(self.entities, self.count * period, offsets, self.entity, time)


@dataclass(frozen=True)
class DenseModel:
    base_rate: np.ndarray
    adjacency: np.ndarray
    decay: float

    @classmethod
    def load(cls, path: Path) -> "DenseModel":
        """From the factors of one of our models."""
        with np.load(path) as file:
            adjacency = file["susceptibility"] @ file["influence"].T
            np.fill_diagonal(adjacency, file["self_excitation"][:, 0])
            return cls(file["base_rate"], adjacency, float(file["decays"][0]))

    @property
    def coefficients(self) -> np.ndarray:
        return np.append(self.base_rate, self.adjacency)

    @property
    def long_gap(self) -> float:
        """After which any excitation is exactly zero, and not a slow denormal number."""
        return 800 / self.decay

    def cost_of_joining(self, data: Sequences) -> float:
        """The events that the model expects in the long gaps, by which a joined likelihood is lower."""
        tails = self.adjacency.sum(axis=0)[data.entity] @ np.exp(-self.decay * (data.duration - data.time))
        return float(tails + self.base_rate.sum() * self.long_gap * data.count)


class Budget:
    """Counts the CPU time of a fit, and takes a snapshot, off the clock, each time that it has doubled."""

    def __init__(self, seconds: float, snapshot: Callable[[int], dict[str, Any]], snapshots: int) -> None:
        self.seconds, self.snapshot = seconds, snapshot
        self.due = seconds / 2 ** (snapshots - 1)
        self.points: list[dict[str, Any]] = []
        self.began = time.process_time()

    @property
    def used(self) -> float:
        return time.process_time() - self.began

    def is_spent(self) -> bool:
        """To be asked after each step."""
        used = self.used
        if used >= self.due:
            self.points.append({"seconds": used, **self.snapshot(len(self.points))})
            while self.due <= used:
                self.due *= 2
            self.began = time.process_time() - used
        return used >= self.seconds


def save_estimate(folder: Path, label: object, model: DenseModel) -> dict[str, Any]:
    path = folder / f"estimate-{label}.npz"
    np.savez(path, base_rate=model.base_rate, adjacency=model.adjacency, decay=model.decay)
    return {"estimate": str(path)}


def ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """arange(first, first + length) for each pair, end to end."""
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)


def seconds_of(work: Callable[[], object]) -> float:
    """The median CPU time of as many calls as fit in half a second, and at least one."""
    samples: list[float] = []
    while sum(samples) < 0.5:
        began = time.process_time()
        work()
        samples.append(time.process_time() - began)
    return statistics.median(samples)


def serve(*tasks: Callable[..., Any]) -> None:
    name, folder, options = sys.argv[1:]
    task = next(task for task in tasks if task.__name__ == name)
    print(json.dumps(task(Path(folder), **json.loads(options))))
