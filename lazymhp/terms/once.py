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

# With these, no link that never occurred stood out on the public data sets. A share of over a tenth costs
# held-out score where the windows cut the sequences short, but a source of one or two events needs it.
_PSEUDO_EVENTS = 100
_SHARE_FOR_ONE_EVENT = 0.25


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
        """ε = max(1 / √(n + 100), 0.25 / √n) for a source with n events, and 0 without priors."""
        of_rare = _SHARE_FOR_ONE_EVENT / np.sqrt(event_counts.clip(1))
        shares = np.maximum(1 / np.sqrt(event_counts + _PSEUDO_EVENTS), of_rare)
        return (shares * (prior_strength > 0)).astype(np.float32)
