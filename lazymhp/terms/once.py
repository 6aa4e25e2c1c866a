"""`once`: an entity acts at most once in a sequence, so its rate is zero after its event.

A link has no exposure in a sequence where its target acts first, so the likelihood cannot tell a huge weight
from a small one if that is always so. The fit therefore counts a share ε of that lost exposure against the
link, as a prior. ε falls with the source's events, so the shrinkage stays below the weight's standard error.

The kernels compute the compensator under this term. README.md, in this folder, derives it and names them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import LazyMHPError
from ..spelling import flag
from .roles.target_multiplier import RiskSet
from .term import TermInputs

# These are added to a source's events, so that ε is at most a tenth. More than that costs held-out score
# where the windows cut the sequences short. At this value no link that never occurred stood out on the public
# sets.
_PSEUDO_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Once(RiskSet):
    name = "once"
    meaning = "an entity acts at most once in a sequence"

    @classmethod
    def suits(cls, data: TermInputs) -> bool:
        return data.repeat is None

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        if data.repeat is not None:
            sequence, entity = data.repeat
            raise LazyMHPError(
                f"{data.source}: {entity!r} acts more than once in the sequence {sequence!r}, which the "
                f"term `once` rules out. Leave it out of {flag('terms')}, or keep each entity's first event "
                "only."
            )
        return cls()

    def penalty_shares(self, event_counts: np.ndarray, prior_strength: float) -> np.ndarray:
        """ε = 1 / √(the source's events + 100). Plain maximum likelihood has no penalty."""
        return ((prior_strength > 0) / np.sqrt(event_counts + _PSEUDO_EVENTS)).astype(np.float32)
