"""`place`: the first events of a sequence trigger more, or less, than its hundredth.

An event with n strictly earlier ones is of class ⌈log₂(1 + n)⌉. The last class holds for all later events.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..events import Events
from ..kernels import packing
from .roles.source_multiplier import ClassRule, SourceMultiplier
from .term import TermInputs


@dataclass(frozen=True, eq=False)
class Place(SourceMultiplier):
    name = "place"
    meaning = "an event's effect depends on how early in its sequence it comes"
    prior_count = 15.0  # firm, since the events of a late class come from a few long sequences

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        return cls(np.ones((data.longest.bit_length() + 1, timescales)))

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        classes = np.minimum(np.arange(len(self.multipliers)), len(old.multipliers) - 1)
        return replace(self, multipliers=old.multipliers[classes].clip(1e-6, 1e6))

    def classes_of(self, events: Events) -> np.ndarray:
        return packing.find_places(events, len(self.multipliers))

    def class_rule(self) -> ClassRule:
        return ClassRule("earlier_events", 2.0 ** np.arange(len(self.multipliers) - 1))

    def class_names(self) -> list[str]:
        """Places count from 1, so class c has those above 2^(c − 1), up to 2^c."""
        *bounded, (last, _) = ((2**c // 2 + 1, 2**c) for c in range(len(self.multipliers)))
        spans = [f"{low} to {high}" if low < high else str(low) for low, high in bounded]
        return [f"place {span}" for span in (*spans, f"{last} or later")]
