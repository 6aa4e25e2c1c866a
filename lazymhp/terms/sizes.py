"""`sizes`: all rates of sequence h are multiplied by g_h ~ Gamma(a, a), which is integrated out.

After n scored events, where the compensator at g = 1 is Λ, the posterior of g is Gamma(a + n, a + Λ).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..columns.checks import WEIGHT, Limits, bounded
from .roles.target_multiplier import Frailty
from .term import MStepInputs, TermInputs

_SHAPE_RANGE = (1e-2, 1e4)  # the sizes' standard deviation is then from 10 down to 0.01
_FIRST_SHAPE = 10.0  # mildly unequal sizes, so that the links get the first chance to explain a busy sequence


@dataclass(frozen=True, eq=False)
class Sizes(Frailty):
    name = "sizes"
    meaning = "some sequences are busier than others"
    learned = ("shape",)

    shape: float  # a: the sizes have mean 1 and variance 1 / a

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        return cls(_FIRST_SHAPE)

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        return replace(self, shape=float(np.clip(old.shape, *_SHAPE_RANGE)))

    def checked(self, entities: int, timescales: int) -> Self:
        limits = Limits(1 / WEIGHT.most, WEIGHT.most)
        return replace(self, shape=float(bounded(self.shape, "shape", limits, np.float64)))

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        return replace(self, shape=float(state[f"{prefix}.sizes.shape"][0]))

    def extent(self) -> str:
        return f"; their rates differ from the mean by {self.shape**-0.5:.0%} (one standard deviation)"

    @property
    def gamma_shape(self) -> float:
        return self.shape

    def expected(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """E[g] = (a + n) / (a + Λ)."""
        return (self.shape + events) / (self.shape + compensator)

    def draw(
        self,
        random: np.random.Generator,
        count: int,
        events: float | np.ndarray,
        compensator: float | np.ndarray,
    ) -> np.ndarray:
        return random.gamma(self.shape + events, 1 / (self.shape + compensator), count)

    def integral(self, events: np.ndarray, compensator: np.ndarray, increment: np.ndarray) -> np.ndarray:
        """(a + n) · log(1 + increment / (a + Λ))."""
        return (self.shape + events) * np.log1p(increment / (self.shape + compensator))

    def compensators(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """(a + n) · log(1 + Λ / a) − Σ_{r < n} log(1 + r / a)."""
        rising = np.append(0, np.cumsum(np.log1p(np.arange(events.max(initial=0)) / self.shape)))
        return (self.shape + events) * np.log1p(compensator / self.shape) - rising[events]

    def statistics(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """The further sums are the first two derivatives of the log-likelihood in log a."""
        shape, sizes = self.shape, self.expected(events, compensator)
        reaching = len(events) - np.cumsum(np.bincount(events))[:-1]  # the sequences with more than r events
        inverse = 1 / (shape + np.arange(len(reaching)))
        slope = np.sum(reaching * inverse) + np.sum(1 - sizes - np.log1p(compensator / shape))
        curve = np.sum((sizes - 2) / (shape + compensator) + 1 / shape) - np.sum(reaching * inverse**2)
        return np.array([len(events), sizes.sum(), shape * slope, shape * slope + shape**2 * curve])

    def m_step(self, inputs: MStepInputs) -> Self:
        """Newton's step in log a, of at most a factor e."""
        slope, curve = inputs.statistics.frailty[2:].tolist()
        step = slope / max(-curve, abs(slope), 1e-12)
        return replace(self, shape=float(np.clip(self.shape * math.exp(step), *_SHAPE_RANGE)))
