"""The role of a term that adds single links to those of the factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from ...columns.arrays import find_names, stable_order, take_names, to_numpy
from ...columns.checks import WEIGHT, Invalid, bounded, numbers
from ..term import MStepInputs, Term, TermInputs, as_lists, from_lists


@dataclass(frozen=True, eq=False)
class SparseLinks(Term):
    """The sparse matrices S_k, which add to A_k. Links are in the order of their targets, and then their
    sources.

    The kernels score, integrate and draw from them. A subclass says how they are learned. A model has at most
    one.
    """

    discount: ClassVar[float] = 0.0  # the children that a link must have before it gets any weight
    learned = by_entity = ("targets", "sources", "weights")

    targets: np.ndarray  # int32: rows of the model
    sources: np.ndarray
    weights: np.ndarray  # links × timescales

    def __len__(self) -> int:
        return len(self.targets)

    def __bool__(self) -> bool:
        return True

    @classmethod
    def of(cls, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Self:
        """Links in any order. Those with a row of -1 are left out, and so is the second of two equal ones."""
        kept = np.flatnonzero((targets >= 0) & (sources >= 0))
        kept = kept[stable_order(sources[kept])]
        kept = kept[stable_order(targets[kept])]
        kept = kept[np.diff(link_keys(targets[kept], sources[kept]), prepend=-1) > 0]
        return cls(targets[kept].astype(np.int32), sources[kept].astype(np.int32), weights[kept])

    @cached_property
    def keys(self) -> np.ndarray:
        return link_keys(self.targets, self.sources)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weight of each link, over all timescales."""
        return np.einsum("pk->p", self.weights)

    def starts(self, entities: int) -> np.ndarray:
        """Target x has the links `starts[x]:starts[x + 1]`."""
        return np.append(0, np.cumsum(np.bincount(self.targets, minlength=entities)))

    def find(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The position of the link from each source to its target, or -1 where there is none."""
        keys = link_keys(targets, sources)
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, -1)

    def weight_of(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return np.append(self.totals, 0)[self.find(targets, sources)]

    def add_offspring(self, out: np.ndarray) -> None:
        """Add to `out`, entities × timescales, what one event of each entity triggers through its links."""
        for k, weights in enumerate(self.weights.T if len(self) else ()):
            totals = np.bincount(self.sources, weights)
            out[: len(totals), k] += totals

    def transposed(self) -> Self:
        return self.of(self.sources, self.targets, self.weights)

    def renumbered(self, new_rows: np.ndarray) -> Self:
        """The links with each entity x in the row `new_rows[x]`. Those of an entity at -1 are dropped."""
        return self.of(new_rows[self.targets], new_rows[self.sources], self.weights)

    def with_rows(self, rows: np.ndarray) -> Self:
        size = max(self.targets.max(initial=0), self.sources.max(initial=0), rows.max(initial=0)) + 1
        new_rows = np.full(size, -1)
        new_rows[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        return self.renumbered(new_rows)

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        return cls.none(timescales)

    @classmethod
    def none(cls, timescales: int) -> Self:
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty((0, timescales)))

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        return old.with_rows(old_rows)

    def only(self, kept: np.ndarray) -> Self:
        return type(self)(self.targets[kept], self.sources[kept], self.weights[kept])

    def places_in(self, others: SparseLinks) -> np.ndarray:
        """The position of each of these links among the `others`, or -1 where they lack it."""
        return (
            np.arange(len(self))
            if others.targets is self.targets
            else others.find(self.targets, self.sources)
        )

    def exposure(self, inputs: MStepInputs) -> np.ndarray:
        """Each link's exposure (links × timescales): its source's Σ g · e · W, less what `once` takes."""
        return np.maximum(inputs.mass.take(self.sources, axis=0) - inputs.statistics.link_losses, 0)

    def earnings(self, inputs: MStepInputs) -> np.ndarray:
        """The nats that the log-likelihood would lose without each link: its gain less weight · exposure."""
        return inputs.statistics.link_gains - np.einsum("pk,pk->p", self.weights, self.exposure(inputs))

    def decay_statistics(self, inputs: MStepInputs, *slopes: np.ndarray) -> np.ndarray:
        """3 × timescales: what the links add to the sums of the decays' M-step (training/README.md).

        Those are the triggered events, and Σ W′ · out for each of the two `slopes`, the parts of W′.
        """
        raise NotImplementedError

    def echoed(self, share: float, counts: np.ndarray) -> Self:
        """The links with this share of each one's children credited to its reverse."""
        raise NotImplementedError

    def checked(self, entities: int, timescales: int) -> Self:
        weights = bounded(self.weights, "pair_weights", WEIGHT, np.float64, None, timescales)
        targets = numbers(self.targets, "targets", np.int32, len(weights))
        sources = numbers(self.sources, "pair_sources", np.int32, len(weights))
        pairs = self.of(targets, sources, weights)
        if (
            len(pairs) < len(weights)
            or ((targets == sources) | (np.maximum(targets, sources) >= entities)).any()
        ):
            raise Invalid("each pair must join two different entities of the model, and be listed once")
        return pairs

    @classmethod
    def column_names(cls) -> list[str]:
        return ["pair_sources", "pair_weights"]

    def columns(self, names: pa.Array) -> list[pa.Array]:
        starts = self.starts(len(names))
        weights = as_lists(self.weights, starts * self.weights.shape[1])
        return [as_lists(take_names(names, self.sources), starts), weights]

    @classmethod
    def read(cls, details: Mapping[str, Any], columns: pa.Table, names: pa.Array, timescales: int) -> Self:
        sources, counts = from_lists(columns, "pair_sources", of_numbers=False)
        weights, lengths = from_lists(columns, "pair_weights", of_numbers=True)
        targets, rows = np.repeat(np.arange(len(names)), counts), find_names(sources.cast(names.type), names)
        if (is_wrong := lengths != counts * timescales).any():
            raise Invalid(f"row {np.argmax(is_wrong) + 1}: `pair_weights` needs {timescales} for each source")
        if (rows < 0).any():
            raise Invalid(f"row {targets[np.argmin(rows)] + 1}: `pair_sources` names an entity without a row")
        weights = to_numpy(weights).reshape(-1, timescales)
        return cls.from_fields({**details, "targets": targets, "sources": rows, "weights": weights})


def link_keys(targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """One int64 for each link, in the order of the targets and then of the sources."""
    return targets.astype(np.int64) << 32 | sources
