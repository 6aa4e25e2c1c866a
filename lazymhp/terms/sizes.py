"""`sizes`: all rates of sequence h are multiplied by g_h ~ Gamma(a, a), which is integrated out.

After n scored events, where a sequence of size 1 would expect Λ, g is Gamma(a + n, a + Λ).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..columns.checks import WEIGHT, Limits, bounded
from .term import Evidence, Survey, Term

_SHAPE_RANGE = (1e-2, 1e4)
_FIRST_SHAPE = 10.0


@dataclass(frozen=True, eq=False)
class Sizes(Term):
    name = "sizes"
    meaning = "some sequences are busier than others"
    learned = ("shape",)

    shape: float  # a: the sizes have mean 1 and variance 1 / a

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        return cls(_FIRST_SHAPE)

    def inheriting(self, old: Self, old_rows: np.ndarray) -> Self:
        return replace(self, shape=float(np.clip(old.shape, *_SHAPE_RANGE)))

    def checked(self, entities: int, timescales: int) -> Self:
        limits = Limits(1 / WEIGHT.most, WEIGHT.most)
        return replace(self, shape=float(bounded(self.shape, "shape", limits, np.float64)))

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        return replace(self, shape=float(state[f"{prefix}.sizes.shape"][0]))

    def extent(self) -> str:
        return f"; their rates differ from the mean by {self.shape**-0.5:.0%} (one standard deviation)"

    def expected(self, seen: np.ndarray, spent: np.ndarray) -> np.ndarray:
        return (self.shape + seen) / (self.shape + spent)

    def draw(self, random: np.random.Generator, count: int, seen: float = 0, spent: float = 0) -> np.ndarray:
        return random.gamma(self.shape + seen, 1 / (self.shape + spent), count)

    def at_events(self, ranks: np.ndarray, instants: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """The size at each scored event, the `ranks`-th of its sequence; `instants` numbers their times.

        Tied events share the geometric mean of the sizes that they would meet one after the other. So their
        order does not matter, and the rates still multiply to the likelihood.
        """
        logs = np.bincount(instants, np.log(self.shape + ranks))[instants] / np.bincount(instants)[instants]
        return np.exp(logs) / (self.shape + spent)

    def integral(self, seen: np.ndarray, spent: np.ndarray, more: np.ndarray) -> np.ndarray:
        """∫ λ over a stretch without events, in which Λ grows by `more`."""
        return (self.shape + seen) * np.log1p(more / (self.shape + spent))

    def compensators(self, counts: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """What each sequence's log-likelihood loses from Σ log λ at size 1."""
        rising = np.append(0, np.cumsum(np.log1p(np.arange(counts.max(initial=0)) / self.shape)))
        return (self.shape + counts) * np.log1p(spent / self.shape) - rising[counts]

    def tally(self, counts: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """`Tallies.sizes`."""
        shape, sizes = self.shape, self.expected(counts, spent)
        reaching = len(counts) - np.cumsum(np.bincount(counts))[:-1]  # the sequences with more than r events
        inverse = 1 / (shape + np.arange(len(reaching)))
        slope = np.sum(reaching * inverse) + np.sum(1 - sizes - np.log1p(spent / shape))
        curve = np.sum((sizes - 2) / (shape + spent) + 1 / shape) - np.sum(reaching * inverse**2)
        return np.array([len(counts), sizes.sum(), shape * slope, shape * slope + shape**2 * curve])

    def stepped(self, evidence: Evidence) -> Self:
        """Newton's step in log a, of at most a factor e."""
        slope, curve = evidence.tallies.sizes[2:].tolist()
        step = slope / max(-curve, abs(slope), 1e-12)
        return replace(self, shape=float(np.clip(self.shape * math.exp(step), *_SHAPE_RANGE)))
