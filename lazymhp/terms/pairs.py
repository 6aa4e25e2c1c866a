"""`pairs`: particular links that no factor holds. S_k[x,y] adds to A_k[x,y], and is sparse."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..columns.arrays import find_names, stable_order, take_names, to_numpy
from ..columns.checks import WEIGHT, Invalid, bounded, numbers
from .term import Evidence, Survey, Tallies, Term, as_lists, from_lists, leap

DISCOUNT = 0.7  # children taken from each pair, which chance would have given it
_MIX_COUNT = 0.5  # children that pull a pair's timescales towards those of all pairs


@dataclass(frozen=True, eq=False)
class Pairs(Term):
    """In the order of their targets, and then of their sources."""

    name = "pairs"
    meaning = "particular links that no factor holds"
    learned = by_entity = ("targets", "sources", "weights")

    targets: np.ndarray  # int32 rows
    sources: np.ndarray
    weights: np.ndarray  # pairs × K

    def __len__(self) -> int:
        return len(self.targets)

    def __bool__(self) -> bool:
        return True

    @classmethod
    def of(cls, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Self:
        """From pairs in any order. Those with a row of -1 are left out, and of two equal ones the second."""
        kept = np.flatnonzero((targets >= 0) & (sources >= 0))
        kept = kept[stable_order(sources[kept])]
        kept = kept[stable_order(targets[kept])]
        kept = kept[np.diff(pair_keys(targets[kept], sources[kept]), prepend=-1) > 0]
        return cls(targets[kept].astype(np.int32), sources[kept].astype(np.int32), weights[kept])

    @cached_property
    def keys(self) -> np.ndarray:
        return pair_keys(self.targets, self.sources)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weight of each pair."""
        return np.einsum("pk->p", self.weights)

    def starts(self, entities: int) -> np.ndarray:
        """Target x has the pairs `starts[x]:starts[x + 1]`."""
        return np.append(0, np.cumsum(np.bincount(self.targets, minlength=entities)))

    def find(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The position of each of these pairs, or -1."""
        keys = pair_keys(targets, sources)
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, -1)

    def weight_of(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return np.append(self.totals, 0)[self.find(targets, sources)]

    def add_offspring(self, out: np.ndarray) -> None:
        """What one event of each source triggers through its pairs, by timescale."""
        for k, weights in enumerate(self.weights.T if len(self) else ()):
            totals = np.bincount(self.sources, weights)
            out[: len(totals), k] += totals

    def transposed(self) -> Self:
        return self.of(self.sources, self.targets, self.weights)

    def echoed(self, share: float, counts: np.ndarray) -> Self:
        """With this share of each pair's children turned round. `counts` are the entities' events."""
        if share == 0 or len(self) == 0:
            return self
        turned = self.weights * (share * (counts[self.sources] + 1) / (counts[self.targets] + 1))[:, None]
        keys, where = np.unique(
            np.append(self.keys, pair_keys(self.sources, self.targets)), return_inverse=True
        )
        weights = np.zeros((len(keys), self.weights.shape[1]))
        weights[where[: len(self)]] = (1 - share) * self.weights
        weights[where[len(self) :]] += turned
        return type(self)((keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32), weights)

    def renumbered(self, new_rows: np.ndarray) -> Self:
        """`new_rows` has each entity's row, or -1."""
        return self.of(new_rows[self.targets], new_rows[self.sources], self.weights)

    def with_rows(self, rows: np.ndarray) -> Self:
        size = max(self.targets.max(initial=0), self.sources.max(initial=0), rows.max(initial=0)) + 1
        new_rows = np.full(size, -1)
        new_rows[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        return self.renumbered(new_rows)

    @classmethod
    def first(cls, survey: Survey, entities: int, timescales: int) -> Self:
        return cls.none(timescales)

    @classmethod
    def none(cls, timescales: int) -> Self:
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty((0, timescales)))

    def inheriting(self, old: Self, old_rows: np.ndarray) -> Self:
        return old.with_rows(old_rows)

    def exposure(self, mass: np.ndarray, tallies: Tallies) -> np.ndarray:
        return np.maximum(mass.take(self.sources, axis=0) - tallies.pair_losses, 0)

    def earnings(self, evidence: Evidence) -> np.ndarray:
        """The nats that the likelihood would lose without each pair."""
        return evidence.tallies.pair_gains - np.einsum("pk,pk->p", self.weights, evidence.pair_exposure)

    def only(self, kept: np.ndarray) -> Self:
        return type(self)(self.targets[kept], self.sources[kept], self.weights[kept])

    def stepped(self, evidence: Evidence) -> Self:
        """The step of EM, less the discount, for the pairs that earn their price."""
        if len(self) == 0:
            return self
        tallies, exposure, discount = evidence.tallies, evidence.pair_exposure, evidence.ramp * DISCOUNT
        children = np.einsum("pk->p", tallies.pair_children)
        earned = self.earnings(evidence)
        kept = np.flatnonzero(
            (children > discount + 1e-3) & ((earned >= evidence.ramp * evidence.price) | (evidence.ramp == 0))
        )
        by_timescale, children = tallies.pair_children.take(kept, axis=0), children[kept]
        by_timescale += _MIX_COUNT * np.einsum("pk->k", by_timescale) / max(children.sum(), 1e-300) + 1e-20
        by_timescale *= ((children - discount) / (children + _MIX_COUNT))[:, None]
        by_timescale /= exposure.take(kept, axis=0) + 1
        if len(kept) == len(self):  # the same arrays spare a search for their places
            return replace(self, weights=by_timescale)
        return type(self)(self.targets[kept], self.sources[kept], by_timescale)

    def places_in(self, others: Pairs) -> np.ndarray:
        """Or -1."""
        return (
            np.arange(len(self))
            if others.targets is self.targets
            else others.find(self.targets, self.sources)
        )

    def leapt(self, old: Self, momentum: float) -> Self:
        return replace(
            self, weights=leap(self.weights, old.weights.take(self.places_in(old), axis=0), momentum)
        )

    def log_prior(self, evidence: Evidence) -> float:
        """What the step maximises with the likelihood, but for the pull on the timescales."""
        if len(self) == 0:
            return 0.0
        children = np.einsum("pk,pk->p", self.weights, evidence.pair_exposure + 1)
        return -float(
            self.totals.sum() + evidence.ramp * np.sum(DISCOUNT * np.log(children + 1e-30) + evidence.price)
        )

    def for_decays(self, evidence: Evidence, *slopes: np.ndarray) -> np.ndarray:
        """The pairs' part of R, and of Σ W′ · out for each part of W′. The discount must not move β."""
        tallies = evidence.tallies
        children = np.einsum("pk->k", tallies.pair_children + self.weights * tallies.pair_losses)
        mass, *sums = (
            np.einsum("pk,pk->k", self.weights, table.take(self.sources, axis=0))
            if len(table)
            else 0 * children
            for table in (evidence.mass, *slopes)
        )
        discounted = evidence.ramp * DISCOUNT * len(self) * children / max(children.sum(), 1e-300)
        return np.array([children, *(sums * (1 + discounted / np.maximum(mass, 1e-300)))])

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

    def extent(self) -> str:
        return f"; there are {len(self):,}"

    def columns(self, names: pa.Array) -> dict[str, pa.Array]:
        starts = self.starts(len(names))
        return {
            "pair_sources": as_lists(take_names(names, self.sources), starts),
            "pair_weights": as_lists(self.weights, starts * self.weights.shape[1]),
        }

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
        return cls.made_of({**details, "targets": targets, "sources": rows, "weights": weights})


def pair_keys(targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    return targets.astype(np.int64) << 32 | sources
