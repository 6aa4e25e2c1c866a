"""`pairs`: particular links that no factor holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .roles.links import SparseLinks, link_keys
from .term import MStepInputs, extrapolate

_MIX_COUNT = 0.5  # c: under one child, so that a pair's own delays soon outweigh it


@dataclass(frozen=True, eq=False)
class Pairs(SparseLinks):
    """Links that are proposed where two entities act close together, and kept while they earn a price."""

    name = "pairs"
    meaning = "particular links that no factor holds"
    # Candidates are picked for having met, so one meeting proves little. This is the absolute discounting of
    # language models, at about its customary value.
    discount = 0.7

    def m_step(self, inputs: MStepInputs) -> Self:
        """The update of each pair's weight, with n its expected children and n_k those on timescale k:

            S_k = (n − discount) · (n_k + c · p_k) / (n + c) / (exposure_k + 1)

        p_k is timescale k's share of the kept pairs' children, and c pulls a pair towards it. A pair is
        dropped unless n exceeds the discount and it earns the price. Both are multiplied by `inputs.ramp`,
        which rises to 1 over the first epochs of the pairs' stage.
        """
        if len(self) == 0:
            return self
        statistics, exposure, discount = inputs.statistics, self.exposure(inputs), inputs.ramp * self.discount
        children = np.einsum("pk->p", statistics.link_children)
        earned = self.earnings(inputs)
        kept = np.flatnonzero(
            (children > discount + 1e-3) & ((earned >= inputs.ramp * inputs.price) | (inputs.ramp == 0))
        )
        by_timescale, children = statistics.link_children.take(kept, axis=0), children[kept]
        by_timescale += _MIX_COUNT * np.einsum("pk->k", by_timescale) / max(children.sum(), 1e-300) + 1e-20
        by_timescale *= ((children - discount) / (children + _MIX_COUNT))[:, None]
        by_timescale /= exposure.take(kept, axis=0) + 1
        if len(kept) == len(self):  # the same arrays spare a search for their places
            return replace(self, weights=by_timescale)
        return type(self)(self.targets[kept], self.sources[kept], by_timescale)

    def extrapolated(self, old: Self, momentum: float) -> Self:
        return replace(
            self, weights=extrapolate(self.weights, old.weights.take(self.places_in(old), axis=0), momentum)
        )

    def log_prior(self, inputs: MStepInputs) -> float:
        """−Σ (weight + discount · log(children) + price), which the M-step maximises if c is ignored."""
        if len(self) == 0:
            return 0.0
        children = np.einsum("pk,pk->p", self.weights, self.exposure(inputs) + 1)
        return -float(
            self.totals.sum() + inputs.ramp * np.sum(self.discount * np.log(children + 1e-30) + inputs.price)
        )

    def decay_statistics(self, inputs: MStepInputs, *slopes: np.ndarray) -> np.ndarray:
        """The discounted children are added back to the exposure, since the discount must not move β."""
        statistics = inputs.statistics
        children = np.einsum("pk->k", statistics.link_children + self.weights * statistics.link_losses)
        mass, *sums = (
            np.einsum("pk,pk->k", self.weights, table.take(self.sources, axis=0))
            if len(table)
            else 0 * children
            for table in (inputs.mass, *slopes)
        )
        discounted = inputs.ramp * self.discount * len(self) * children / max(children.sum(), 1e-300)
        return np.array([children, *(sums * (1 + discounted / np.maximum(mass, 1e-300)))])

    def echoed(self, share: float, counts: np.ndarray) -> Self:
        """S[y,x] gets share · S[x,y] · (n_y + 1) / (n_x + 1), where `counts` are the entities' events n."""
        if share == 0 or len(self) == 0:
            return self
        turned = self.weights * (share * (counts[self.sources] + 1) / (counts[self.targets] + 1))[:, None]
        keys, where = np.unique(
            np.append(self.keys, link_keys(self.sources, self.targets)), return_inverse=True
        )
        weights = np.zeros((len(keys), self.weights.shape[1]))
        weights[where[: len(self)]] = (1 - share) * self.weights
        weights[where[len(self) :]] += turned
        return type(self)((keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32), weights)

    def extent(self) -> str:
        return f"; there are {len(self):,}"
