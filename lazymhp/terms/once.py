"""`once`: an entity acts at most once in a sequence, so its rate is zero after its event."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import LazyMHPError
from ..events import Events
from ..kernels import packing
from ..spelling import flag
from .term import Survey, Term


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


def repeats_in(events: Events) -> np.ndarray:
    """True for each event whose entity has acted before in its sequence."""
    return packing.find_repeats(events)
