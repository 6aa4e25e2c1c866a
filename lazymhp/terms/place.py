"""`place`: the first events of a sequence trigger more, or less, than its hundredth.

An event with n strictly earlier ones is of class ⌈log₂(1 + n)⌉. The last class holds for all later events.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..events import Events
from ..kernels import packing
from .multipliers import Multipliers
from .term import Survey


@dataclass(frozen=True, eq=False)
class Place(Multipliers):
    name = "place"
    meaning = "an event's effect depends on how early in its sequence it comes"
    other_axis = 1
    prior_count = 15.0  # the late classes have few sequences

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        return cls(np.ones((survey.longest.bit_length() + 1, timescales)))

    def inheriting(self, old: Self, old_rows: np.ndarray) -> Self:
        classes = np.minimum(np.arange(len(self.multipliers)), len(old.multipliers) - 1)
        return replace(self, multipliers=old.multipliers[classes].clip(1e-6, 1e6))

    def classes_of(self, events: Events) -> np.ndarray:
        return packing.find_places(events, len(self.multipliers))
