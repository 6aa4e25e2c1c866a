"""The roles of terms that multiply a whole rate by something that the sequence's past decides."""

from dataclasses import dataclass

import numpy as np

from ..term import ABSENT, MStepInputs, Term


@dataclass(frozen=True, eq=False)
class Frailty(Term):
    """A hidden factor g on all rates of a sequence, which is integrated out. This base class has g = 1.

    In every method, `events` is the number n of scored events so far, and `compensator` is Λ, the integral so
    far of all rates at g = 1. They have a value for each sequence.
    """

    @property
    def gamma_shape(self) -> float:
        """The kernels take g to be Gamma(a, a) with this a, or to be 1 if it is 0."""
        return 0.0

    def expected(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """The posterior mean of g. It may be one value for all sequences."""
        return np.ones(1)

    def draw(
        self,
        random: np.random.Generator,
        count: int,
        events: float | np.ndarray,
        compensator: float | np.ndarray,
    ) -> np.ndarray:
        """So many draws of g from its posterior."""
        return np.ones(count)

    def integral(self, events: np.ndarray, compensator: np.ndarray, increment: np.ndarray) -> np.ndarray:
        """−log P(no event) over a stretch in which Λ grows by `increment`."""
        return increment

    def compensators(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """What each whole sequence's log-likelihood subtracts from Σ log λ at g = 1."""
        return compensator

    def statistics(self, events: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """What the M-step needs of these whole sequences: their number, Σ E[g], the log-likelihood's slope in
        log a, and any further sums.
        """
        return ABSENT


NO_FRAILTY = Frailty()


@dataclass(frozen=True, eq=False)
class RiskSet(Term):
    """R_x(t), which is 1 until x has acted in the sequence, and then 0.

    The kernels take an entity that has acted out of the compensator, and draw only first arrivals.
    """

    def penalty_shares(self, event_counts: np.ndarray, prior_strength: float) -> np.ndarray:
        """For each source, as float32: the share of its lost exposure that the objective charges it."""
        return np.zeros(len(event_counts), np.float32)

    def log_prior(self, inputs: MStepInputs) -> float:
        return -float(inputs.statistics.penalty)
