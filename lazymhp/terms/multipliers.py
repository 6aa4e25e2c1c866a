"""What `place` and `marks` share: an event's class multiplies all that it triggers."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..columns.checks import WEIGHT, Invalid, bounded
from ..events import Events
from .term import Evidence, Term, gamma_prior


@dataclass(frozen=True, eq=False)
class Multipliers(Term):
    learned = ("multipliers",)
    other_axis: ClassVar[int]  # of the tallies, which are by place and mark
    prior_count: ClassVar[float]  # children, which pull each multiplier towards 1

    multipliers: np.ndarray  # classes × K

    def classes_of(self, events: Events) -> np.ndarray:
        raise NotImplementedError

    def checked(self, entities: int, timescales: int) -> Self:
        table = bounded(self.multipliers, "multipliers", WEIGHT, np.float64, None, timescales)
        if len(table) == 0:
            raise Invalid(f"`{self.name}` has no multipliers")
        return replace(self, multipliers=table)

    def extent(self) -> str:
        means = self.multipliers.mean(axis=1)
        return f", from {means.min():.2g} to {means.max():.2g} times the usual"

    def stepped(self, evidence: Evidence) -> Self:
        """Only the proportions move. The factors take the same step, and mend the total.

        Where both see the same fault, together they overshoot. So these take no leaps.
        """
        children = evidence.tallies.children.sum(self.other_axis)
        exposure = evidence.tallies.exposure.sum(self.other_axis) / self.multipliers + 1e-30
        total = np.sum(exposure * self.multipliers, axis=0)
        new = (children + self.prior_count) / (exposure * children.sum(axis=0) / total + self.prior_count)
        return replace(self, multipliers=new * total / np.sum(exposure * new, axis=0))

    def averaging_one(self, events: np.ndarray) -> tuple[Self, np.ndarray]:
        """With a mean of 1 over these events, which are by place and mark, and what that multiplies A by."""
        counts = events.sum(self.other_axis)
        means = np.sum(counts * self.multipliers, axis=0) / counts.sum(axis=0)
        return replace(self, multipliers=self.multipliers / means), means

    def log_prior(self, evidence: Evidence) -> float:
        return gamma_prior(self.multipliers, self.prior_count)
