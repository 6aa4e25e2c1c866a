"""The first test of a link, whether its source matters more than anyone does, and the weight's interval."""

from collections.abc import Iterator

import numpy as np

from ...kernels import evidence as kernel
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links
from ...scoring.alignment import Aligned
from .link_test_data import LinkTestData, link_test_data

# Among so few entities a target has no usual source, so a link is tested against a weight of zero.
_FEW_ENTITIES = 3
_LEAST_TIMESCALE_SHARE = 0.01  # of the links' children. A timescale with less is idle.
_LINKS_AT_ONCE = 4096  # so that Ctrl-C need not wait


def has_few_entities(aligned: Aligned) -> bool:
    return len(aligned.rows) <= _FEW_ENTITIES


class WeightTests:
    """Fits the rate of each link's target again, with the link's weight free (README.md)."""

    def __init__(self, adjacency: Adjacency, aligned: Aligned, links: Links, threads: int) -> None:
        self.adjacency, self.links, self.threads = adjacency, links, threads
        self.has_few_entities = has_few_entities(aligned)
        involved, numbers = np.unique([links.target, links.source], return_inverse=True)
        self.targets, self.sources = numbers.reshape(2, -1).astype(np.int32)
        if len(involved):
            is_target = np.bincount(self.targets, None, len(involved)) > 0
            self.data = link_test_data(adjacency, aligned, involved, is_target, threads)

    def _parts(
        self, positions: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield places in `positions`, with the targets, the sources and the weights (links × K) of those."""
        order = np.argsort(self.targets[positions], kind="stable")
        for first in range(0, len(order), _LINKS_AT_ONCE):
            at = positions[places := order[first : first + _LINKS_AT_ONCE]]
            weights = self.adjacency.weights_by_timescale(self.links.target[at], self.links.source[at])
            weights[~weights.any(axis=1)] = 1e-200  # a link of no weight has all timescales alike
            yield places, self.targets[at], self.sources[at], weights

    def children_and_p_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Each link's expected children, and the p-value of G = (log-likelihood ratio) · shrinkage."""
        model, tested = self.adjacency.model, np.flatnonzero(self.links.weight > 0)
        results = np.zeros((len(self.targets), 2))
        for places, targets, sources, weights in self._parts(tested):
            at, usual, shrinkage = tested[places], None, np.ones(1)
            if not self.has_few_entities:
                repeats = model.self_excitation[self.links.target[at]]
                usual, shrinkage = _usual_weights(self.data, targets, sources, weights, repeats)
            results[at] = kernel.link_statistics(self.data, targets, sources, weights, usual, self.threads)
            results[at, 1] *= shrinkage
        children = self.data.received.sum(axis=0) if len(tested) else np.zeros(model.timescales)
        is_in_use = children > _LEAST_TIMESCALE_SHARE * children.sum()
        return results[:, 0], p_value(results[:, 1], model.decays[is_in_use])

    def intervals(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each link's 95% profile-likelihood interval, widened to hold the model's own weight."""
        bounds = np.empty((len(positions), 2))
        for places, targets, sources, weights in self._parts(positions):
            bounds[places] = kernel.weight_intervals(self.data, targets, sources, weights, self.threads)
        own = self.links.weight[positions]
        return np.minimum(bounds[:, 0], own), np.maximum(bounds[:, 1], own)


def _usual_weights(
    data: LinkTestData, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, repeats: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each link's weight under the null hypothesis (links × K), and the shrinkage of its ratio.

    With M the source exposures, and sums over the entities z other than the target x and the source y:

        mean = Σ (A + S)[x,z] · M[z] / Σ M[z]
        usual = (mean · Σ M[z] + min(s_x, mean) · M[x]) / (Σ M[z] + M[x])
        shrinkage = 1 / (1 + min(1, M[y] / (Σ M[z] + M[x]))), with M summed over timescales

    The shrinkage allows for `usual` being an estimate. Whatever unseen cause moves a target also makes it
    seem to repeat, so it counts among its own sources, though for no more than the others: its repeats may be
    real.
    """
    own, source = data.source_exposure[targets], data.source_exposure[sources]
    received = np.maximum(data.received[targets] - weights * source, 0)
    others = data.total_exposure - own - source
    has_others = others > 1e-9 * data.total_exposure
    mean = np.divide(received, others, out=repeats.copy(), where=has_others)
    own = own * (not data.has_risk_set)
    known = np.maximum(others * has_others + own, 1e-300)
    usual = (received * has_others + np.minimum(repeats, mean) * own) / known
    return usual, 1 / (1 + source.sum(axis=1) / np.maximum(known.sum(axis=1), source.sum(axis=1) + 1e-300))


def p_value(gains: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The probability of a statistic of at least G under the null hypothesis, for each G in `gains`.

        p = P(χ²₁ ≥ 2 G) / 2 + L · exp(−G) / 2π,    L = Σ_k arccos(2 √(β_k β_{k+1}) / (β_k + β_{k+1}))

    The first part is for one weight that is tested at its bound. The second is Davies' allowance for a kernel
    that the fit chose: L is the angle through which the kernel turns from the fastest of the `decays` to the
    slowest. It is 0 for one timescale, or for copies of one.
    """
    from scipy.special import erfc

    angle = np.arccos(1 / np.cosh(np.diff(np.sort(np.log(decays))) / 2)).sum()
    tails = erfc(np.sqrt(gains)) / 2 + angle * np.exp(-gains) / (2 * np.pi)
    return np.where(gains > 1e-6, np.minimum(tails, 1), 1.0)
