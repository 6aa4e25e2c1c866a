"""The terms that a model has."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..events import Events
from .clock import Clock
from .marks import Marks
from .once import Once
from .pairs import Pairs
from .place import Place
from .sizes import Sizes
from .term import Tallies, Term

KINDS: dict[str, type[Term]] = {kind.name: kind for kind in (Clock, Sizes, Place, Marks, Once, Pairs)}


@dataclass(frozen=True, repr=False)
class Terms:
    """Iterating gives the names of those that are present."""

    clock: Clock | None = None
    sizes: Sizes | None = None
    place: Place | None = None
    marks: Marks | None = None
    once: Once | None = None
    pairs: Pairs | None = None

    def present(self) -> dict[str, Term]:
        return {name: term for name in KINDS if (term := getattr(self, name)) is not None}

    def __iter__(self) -> Iterator[str]:
        return iter(self.present())

    def __len__(self) -> int:
        return len(self.present())

    def __repr__(self) -> str:
        return f"Terms({', '.join(self)})"

    def each(self, change: Callable[[Any], Any]) -> Terms:
        return replace(self, **{name: change(term) for name, term in self.present().items()})

    def without_rows(self) -> Terms:
        """For a worker, which gets the clock's mix with the rows of its entities."""
        return replace(self, clock=self.clock and replace(self.clock, mix=self.clock.mix[:0].copy()))

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        return {key: array for term in self.present().values() for key, array in term.state(prefix).items()}

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Terms:
        return self.each(lambda term: term.restored(state, prefix))

    @property
    def can_explode(self) -> bool:
        """Whatever the spectral radius: a large size or multiplier scales it up."""
        return bool(self.sizes or self.place or self.marks) and not self.once

    @property
    def classes(self) -> tuple[int, int]:
        """How many there are of places, and of marks."""
        place, marks = (len(term.multipliers) if term else 1 for term in (self.place, self.marks))
        return place, marks

    def multipliers(self, timescales: int) -> np.ndarray:
        """e, by place, mark and timescale."""
        place, marks = (
            term.multipliers if term else np.ones((1, timescales)) for term in (self.place, self.marks)
        )
        return place[:, None] * marks

    def classes_of(self, events: Events) -> np.ndarray:
        """int32 for each event: its place and mark as one number, a row of the flattened `multipliers`."""
        classes = self.place.classes_of(events) if self.place else np.zeros(events.n_events, np.int32)
        if self.marks:
            classes = classes * np.int32(len(self.marks.multipliers)) + self.marks.classes_of(events)
        return classes

    def averaging_one(self, tallies: Tallies, timescales: int) -> tuple[Terms, np.ndarray, np.ndarray]:
        """As a model has them, and what that multiplies μ and A_k by: then those keep their meaning."""
        terms, events, base_scale, scale = self, tallies.events, np.ones(1, np.float32), np.ones(timescales)
        if self.clock:
            clock, base_scale = self.clock.averaging_one(tallies.cell_windows)
            terms = replace(terms, clock=clock)
        if self.place:
            place, scale = self.place.averaging_one(events)
            terms, events = replace(terms, place=place), events * place.multipliers[:, None]
        if self.marks:
            marks, means = self.marks.averaging_one(events)
            terms, scale = replace(terms, marks=marks), scale * means
        pairs = self.pairs and replace(self.pairs, weights=self.pairs.weights * scale)
        return replace(terms, pairs=pairs), base_scale, scale


NO_TERMS = Terms()
