"""`once`: an entity acts at most once in a sequence, so its rate is zero after its event.

A link has no exposure in a sequence where its target acts first, so the likelihood cannot tell a huge weight
from a small one if that is always so. The fit therefore counts a share ε of that lost exposure against the
link, as a prior. ε falls with the source's events, so the shrinkage stays below the weight's standard error.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import LazyMHPError
from ..events import Events
from ..kernels import packing
from ..spelling import flag
from .term import Evidence, Survey, Term

# ε for a source with one event. From 0.5 to 1, no link that never occurred stood out on the public data sets,
# and their held-out scores did not move.
_PENALTY_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Once(Term):
    name = "once"
    meaning = "an entity acts at most once in a sequence"

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        if survey.repeat is not None:
            sequence, entity = survey.repeat
            raise LazyMHPError(
                f"{survey.source}: {entity!r} acts more than once in the sequence {sequence!r}, which the "
                f"term `once` rules out. Leave it out of {flag('terms')}, or keep each entity's first event "
                "only."
            )
        return cls()

    @staticmethod
    def penalty_shares(event_counts: np.ndarray, prior_strength: float) -> np.ndarray:
        """ε = 0.75 / √(events) for each source, as float32. Plain maximum likelihood has no penalty."""
        return (_PENALTY_SHARE * (prior_strength > 0) / np.sqrt(event_counts.clip(1))).astype(np.float32)

    def log_prior(self, evidence: Evidence) -> float:
        return -float(evidence.tallies.penalty)


def repeats_in(events: Events) -> np.ndarray:
    """True for each event whose entity has acted before in its sequence."""
    return packing.find_repeats(events)
