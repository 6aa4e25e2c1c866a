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

_LINKS_AN_ENTITY, _LEAST_LINKS, _MOST_LINKS = 40, 2500, 24_000
_WORK_BUDGET = 2e7  # events of the targets
# The other weights were fitted along with the link's, and are held fixed in its test. That inflates the ratio
# a little, most where delays are long.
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
    """Of the links `asked` about, or with `fdr` of all that pass, from this `source` and to this `target`."""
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


@stage("weighing the links")
def link_evidence(adjacency: Adjacency, aligned: Aligned, asked: Links, threads: int) -> LinkEvidence:
    """For the links that were `asked` about, which come first, and for all others that have a chance."""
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
        data = link_test_data(
            adjacency, aligned, involved, np.bincount(targets, None, len(involved)) > 0, threads
        )
        for part in np.array_split(np.argsort(targets, kind="stable"), 1 + len(tested) // _LINKS_AT_ONCE):
            weights = adjacency.weights_by_timescale(involved[targets[part]], involved[sources[part]])
            repeats = adjacency.model.self_excitation[involved[targets[part]]]
            usual, certainty = _usual_weights(data, targets[part], sources[part], weights, repeats)
            results[tested[part]] = kernel.link_statistics(
                data, targets[part], sources[part], weights, usual, threads
            )
            results[tested[part], 1] *= certainty / _EMPIRICAL_MARGIN
    p_values = p_value(results[:, 1], adjacency.model.timescales)
    return LinkEvidence(
        links, results[:, 0], p_values, q_values(p_values, adjacency.size * (adjacency.size - 1))
    )


def _usual_weights(
    data: LinkTestData, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, repeats: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The target's mean weight from all but this source.

    Then what is left of a ratio, as that mean is an estimate.

    Whatever unseen cause moves a target also makes it seem to repeat. So it counts among its own sources,
    though for no more than the others: its repeats may be real.
    """
    own, source = data.source_exposure[targets], data.source_exposure[sources]
    received, others = (
        np.maximum(data.received[targets] - weights * source, 0),
        data.total_exposure - own - source,
    )
    has_others = others > 1e-9 * data.total_exposure
    mean = np.divide(received, others, out=repeats.copy(), where=has_others)
    own = own * (not data.has_risk_set)
    known = np.maximum(others * has_others + own, 1e-300)
    usual = (received * has_others + np.minimum(repeats, mean) * own) / known
    return usual, 1 / (1 + source.sum(axis=1) / np.maximum(known.sum(axis=1), source.sum(axis=1) + 1e-300))


def _candidate_links(adjacency: Adjacency, aligned: Aligned) -> list[Links]:
    """The pairs, the strongest links, and those that carry the most events, for as long as the work is
    bounded.
    """
    model, pairs, counts = adjacency.model, adjacency.sparse, np.zeros(adjacency.size, adjacency.v.dtype)
    counts[aligned.rows] = np.bincount(aligned.events.entity, None, len(aligned.rows))
    top = min(max(_LEAST_LINKS, _LINKS_AN_ENTITY * adjacency.size), _MOST_LINKS)
    carried = altered(model, influence=adjacency.v * counts[:, None], terms=model.terms.without(SparseLinks))
    found = [(pairs.sources, pairs.targets)]
    for links in (strongest_links(adjacency, top), strongest_links(Adjacency(carried), top)):
        work = np.cumsum(np.minimum(counts[links.target], 32 * counts[links.source]), dtype=np.float64)
        is_affordable = work <= max(_WORK_BUDGET, aligned.events.n_events)
        found.append((links.source[is_affordable], links.target[is_affordable]))
    return [Links(sources, targets, adjacency.weights(targets, sources)) for sources, targets in found]


def p_value(gains: np.ndarray, timescales: int) -> np.ndarray:
    """Of so large a log-likelihood ratio without the link.

    The model chose the link's mix of timescales, perhaps from these events. So the ratio is held against that
    of a free weight for each, as if their kernels were unrelated, which errs on the safe side.
    """
    from scipy.special import gammaincc

    tails = (
        comb(timescales, free) / 2**timescales * gammaincc(free / 2, gains)
        for free in range(1, timescales + 1)
    )
    return np.where(gains > 1e-6, sum(tails), 1.0)


def q_values(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini and Hochberg's, where all other `tests` count as failed."""
    order, found = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    ratios = p_values[order] * float(tests) / np.arange(1, len(order) + 1)
    found[order] = np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 1)
    return found
