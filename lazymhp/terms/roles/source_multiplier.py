"""The role of a term that scales all that an event triggers, by the class of that event."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ...columns.checks import WEIGHT, Invalid, bounded
from ...events import Events
from ..term import MStepInputs, Term, gamma_prior


class ClassRule(NamedTuple):
    """How a simulated event gets its class: it is the number of `edges` that are at most its covariate.

    The covariate is the number of `earlier_events` in the sequence, the event's `time` modulo `span`, or a
    uniform `draw` between 0 and `span`.
    """

    covariate: Literal["earlier_events", "time", "draw"]
    edges: np.ndarray  # ascending float64, one fewer than the classes
    span: float = 0.0  # for a time, 0 means no modulus


@dataclass(frozen=True, eq=False)
class SourceMultiplier(Term):
    """e[j,k] = multipliers[class of event j, k]. A model may have any number of these, and they multiply.

    A subclass gives `initial`, `classes_of` and `class_rule`.
    """

    learned = ("multipliers",)
    prior_count: ClassVar[float] = 1.0  # pseudo-children, which pull each multiplier towards 1

    multipliers: np.ndarray  # classes × timescales

    def classes_of(self, events: Events) -> np.ndarray:
        """The class of each event, as int32."""
        raise NotImplementedError

    def class_rule(self) -> ClassRule:
        """How the simulation classes the events that it draws."""
        raise NotImplementedError

    def class_names(self) -> list[str]:
        """A distinct name for each class, which says to a user what events it has."""
        return [f"{self.name} {c}" for c in range(len(self.multipliers))]

    def simulated_fields(self, random: np.random.Generator, classes: np.ndarray) -> dict[str, Any]:
        """Any further fields of `Events` that simulated events of these classes need."""
        return {}

    def warn_of_missing_input(self, has_marks: bool, source: str) -> None:
        """Warn if the events of `source` lack what the classes are made from."""

    def checked(self, entities: int, timescales: int) -> Self:
        table = bounded(self.multipliers, "multipliers", WEIGHT, np.float64, None, timescales)
        if len(table) == 0:
            raise Invalid(f"`{self.name}` has no multipliers")
        return replace(self, multipliers=table)

    def extent(self) -> str:
        means = self.multipliers.mean(axis=1)
        return f", from {means.min():.2g} to {means.max():.2g} times the usual"

    def marginal(self, by_combined_class: np.ndarray, class_counts: dict[str, int]) -> np.ndarray:
        """Sum a table with a row for each combination of classes over those of the other multipliers."""
        others = tuple(axis for axis, name in enumerate(class_counts) if name != self.name)
        return by_combined_class.reshape(*class_counts.values(), -1).sum(others)

    def m_step(self, inputs: MStepInputs) -> Self:
        """e ← (children + c) / (exposure at e = 1 + c), with the total exposure held on each timescale.

        The factors take their step at the same time, and that corrects the total. If both did, they would
        overshoot. For the same reason the multipliers have no momentum.
        """
        children = self.marginal(inputs.statistics.children, inputs.class_counts)
        exposure = self.marginal(inputs.statistics.exposure, inputs.class_counts) / self.multipliers + 1e-30
        total = np.sum(exposure * self.multipliers, axis=0)
        new = (children + self.prior_count) / (exposure * children.sum(axis=0) / total + self.prior_count)
        return replace(self, multipliers=new * total / np.sum(exposure * new, axis=0))

    def log_prior(self, inputs: MStepInputs) -> float:
        return gamma_prior(self.multipliers, self.prior_count)
