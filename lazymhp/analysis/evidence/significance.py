"""The evidence for each link: its expected children, and whether its source matters more than anyone does."""

from math import comb
from typing import Any, NamedTuple

import numpy as np

from ...columns.checks import altered
from ...data.load import read_events
from ...errors import LazyMHPError
from ...kernels import evidence as kernel
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links, strongest_links
from ...scoring.alignment import Aligned, align
from ...system.machine import thread_count
from ...system.progress import stage
from ...terms.roles.links import SparseLinks, link_keys
from .link_test_data import LinkTestData, link_test_data

# How many candidates of each kind are tested. More cost time, and can find weaker links.
_LINKS_AN_ENTITY = 40
_LEAST_LINKS = 2500
_MOST_LINKS = 24_000
_WORK_BUDGET = 2e7  # target events that the tests of one kind may visit, unless the data has more events
_REACHED_PER_EVENT = 32  # a guess at the target events that one source event reaches, to estimate that work
# An empirical margin, not derived. The other weights were fitted along with the link's, and are held fixed in
# its test. That inflates the ratio a little, most where delays are long.
_EMPIRICAL_MARGIN = 1.2
_LINKS_AT_ONCE = 4096  # so that Ctrl-C need not wait


class LinkEvidence(NamedTuple):
    links: Links
    expected_children: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


def with_evidence(
    model: Model,
    events: Any,
    asked: Links,
    fdr: float | None,
    source: int | None,
    target: int | None,
    *,
    threads: int | None,
) -> tuple[Links, dict[str, np.ndarray]]:
    """Return the links `asked` about, and their columns of evidence by name.

    With `fdr`, return instead all links that pass, from the row `source` and to the row `target` if given.
    """
    aligned = align(model, read_events(events))
    links, *columns = found = link_evidence(Adjacency(model), aligned, asked, thread_count(threads))
    kept = np.arange(len(asked.weight))
    if fdr is not None:
        passes = (found.q_value <= fdr) & (links.weight > 0)
        for rows, row in ((links.source, source), (links.target, target)):
            passes &= row is None or rows == row
        kept = np.flatnonzero(passes)
        kept = kept[np.lexsort((links.target[kept], links.source[kept], -links.weight[kept]))]
    evidence = {name: column[kept] for name, column in zip(LinkEvidence._fields[1:], columns, strict=True)}
    return Links(*(column[kept] for column in links)), evidence


@stage("testing the links")
def link_evidence(adjacency: Adjacency, aligned: Aligned, asked: Links, threads: int) -> LinkEvidence:
    """Test the links that were `asked` about, which come first in the result, and the other candidates.

    The statistic is G = (log-likelihood ratio) · shrinkage / 1.2. README.md derives it.
    """
    if not aligned.events.scored().any():
        raise LazyMHPError(
            f"{aligned.events.source}: it has no event of the model's entities. Give the events of training."
        )
    joined = Links(*map(np.concatenate, zip(asked, *_candidate_links(adjacency, aligned), strict=True)))
    kept = np.sort(np.unique(link_keys(joined.target, joined.source), return_index=True)[1])
    links = Links(*(column[kept] for column in joined))
    results, tested = np.zeros((len(kept), 2)), np.flatnonzero(links.weight > 0)
    if len(tested):
        involved, numbers = np.unique([links.target[tested], links.source[tested]], return_inverse=True)
        targets, sources = numbers.reshape(2, -1).astype(np.int32)
        is_target = np.bincount(targets, None, len(involved)) > 0
        data = link_test_data(adjacency, aligned, involved, is_target, threads)
        for part in np.array_split(np.argsort(targets, kind="stable"), 1 + len(tested) // _LINKS_AT_ONCE):
            x, y = targets[part], sources[part]
            weights = adjacency.weights_by_timescale(involved[x], involved[y])
            repeats = adjacency.model.self_excitation[involved[x]]
            usual, shrinkage = _usual_weights(data, x, y, weights, repeats)
            results[tested[part]] = kernel.link_statistics(data, x, y, weights, usual, threads)
            results[tested[part], 1] *= shrinkage / _EMPIRICAL_MARGIN
    p_values = p_value(results[:, 1], adjacency.model.timescales)
    return LinkEvidence(
        links, results[:, 0], p_values, q_values(p_values, adjacency.size * (adjacency.size - 1))
    )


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


def _candidate_links(adjacency: Adjacency, aligned: Aligned) -> list[Links]:
    """Choose what to test: the sparse links, and the links with the most weight or weight × source events."""
    model, sparse, counts = adjacency.model, adjacency.sparse, np.zeros(adjacency.size, adjacency.v.dtype)
    counts[aligned.rows] = np.bincount(aligned.events.entity, None, len(aligned.rows))
    top = min(max(_LEAST_LINKS, _LINKS_AN_ENTITY * adjacency.size), _MOST_LINKS)
    carried = altered(model, influence=adjacency.v * counts[:, None], terms=model.terms.without(SparseLinks))
    found = [(sparse.sources, sparse.targets)]
    for links in (strongest_links(adjacency, top), strongest_links(Adjacency(carried), top)):
        work = np.cumsum(
            np.minimum(counts[links.target], _REACHED_PER_EVENT * counts[links.source]), dtype=float
        )
        is_affordable = work <= max(_WORK_BUDGET, aligned.events.n_events)
        found.append((links.source[is_affordable], links.target[is_affordable]))
    return [Links(sources, targets, adjacency.weights(targets, sources)) for sources, targets in found]


def p_value(gains: np.ndarray, timescales: int) -> np.ndarray:
    """The probability of a statistic of at least G under the null hypothesis, for each G in `gains`.

        p = Σ_{j=1..K} C(K, j) · 2^−K · P(χ²_j ≥ 2 G)

    This chi-bar-squared law is that of K free weights of 0 or more, with unrelated kernels. The test frees
    only one, but the model chose the link's mix of timescales, perhaps from these events, so K is the safe
    side.
    """
    from scipy.special import gammaincc

    tails = (
        comb(timescales, free) / 2**timescales * gammaincc(free / 2, gains)
        for free in range(1, timescales + 1)
    )
    return np.where(gains > 1e-6, sum(tails), 1.0)


def q_values(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini–Hochberg: q_(i) = min_{j ≥ i} p_(j) · tests / j. Tests that were not run count as p = 1."""
    order, found = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    ratios = p_values[order] * float(tests) / np.arange(1, len(order) + 1)
    found[order] = np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 1)
    return found
