"""The evidence for each link: the tests of its weight and timing, its direction and its interval."""

from typing import Any

import numpy as np

from ...columns.checks import altered
from ...data.load import read_events
from ...errors import LazyMHPError
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links, strongest_links
from ...scoring.alignment import Aligned, align
from ...system.machine import thread_count
from ...system.progress import stage
from ...terms.roles.links import SparseLinks, link_keys
from .timing import timing_p_values
from .weight_test import WeightTests

USUAL_FDR = 0.05
# The second stage counts as its tests all links with a first p-value up to this. Luck in their timing decides
# which of them pass the first stage, so counting only those would let the same luck pass the second.
_NEAR_MISS = 0.01
# How many candidates of each kind are tested. More cost time, and can find weaker links.
_LINKS_AN_ENTITY = 40
_LEAST_LINKS = 2500
_MOST_LINKS = 24_000
_WORK_BUDGET = 2e7  # target events that the tests of one kind may visit, unless the data has more events
_REACHED_PER_EVENT = 32  # a guess at the target events that one source event reaches, to estimate that work


class LinkEvidence:
    """Both stages of the test, for the links that were `asked` about and then the other candidates.

    The arrays have a value for each of `links`. README.md derives them.
    """

    def __init__(self, adjacency: Adjacency, aligned: Aligned, asked: Links, threads: int) -> None:
        self.events = int(np.count_nonzero(aligned.events.scored()))
        if self.events == 0:
            raise LazyMHPError(
                f"{aligned.events.source}: it has no event of the model's entities. "
                "Give the events of training."
            )
        with stage("testing the links"):
            kinds = asked, *_candidate_links(adjacency, aligned)
            joined = Links(*map(np.concatenate, zip(*kinds, strict=True)))
            keys = link_keys(joined.target, joined.source)
            kept = np.sort(np.unique(keys, return_index=True)[1])
            # So that a link's figures do not depend on what else is asked.
            self._is_candidate = np.isin(keys[kept], keys[len(asked.weight) :])
            self.links = Links(*(column[kept] for column in joined))
            self._weight_tests = WeightTests(adjacency, aligned, self.links, threads)
            self.expected_children, self.p_value = self._weight_tests.children_and_p_values()
            first_stage = q_values(self.p_value, adjacency.size * (adjacency.size - 1))
            second_stage, self.leads = self._test_timing(adjacency, aligned, first_stage, threads)
            self.q_value = np.maximum(first_stage, second_stage)

    def _test_timing(
        self, adjacency: Adjacency, aligned: Aligned, first_stage: np.ndarray, threads: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the q-values of the timing, and whether each link's source leads."""
        found, leads = np.ones(len(first_stage)), np.zeros(len(first_stage), bool)
        is_counted = self._is_candidate & ((first_stage <= USUAL_FDR) | (self.p_value <= _NEAR_MISS))
        if not (first_stage < 1).any():
            return found, leads
        tested = np.flatnonzero(is_counted | (first_stage < 1))
        links = Links(*(column[tested] for column in self.links))
        timing, direction = timing_p_values(adjacency, aligned, links, threads)
        found[tested] = _q_values_among(timing, is_counted[tested])
        passes = is_counted & (np.maximum(first_stage, found) <= USUAL_FDR)
        # Two-sided, since the first stage picked each link's direction from these same events.
        direction = _q_values_among(2 * direction, passes[tested])
        leads[tested] = direction <= USUAL_FDR
        return found, leads

    def passes(self, fdr: float) -> np.ndarray:
        return (self.q_value <= fdr) & (self.links.weight > 0)

    def summary(self, fdr: float) -> dict[str, float]:
        """How many links pass and how many of those lead, with the shares of the events that they carry."""
        passes = self.passes(fdr)
        found: dict[str, float] = {"events": self.events}
        for kind, chosen in (("passing", passes), ("leading", passes & self.leads)):
            found[f"{kind}_links"] = int(chosen.sum())
            found[f"{kind}_share"] = float(self.expected_children[chosen].sum() / self.events)
        return found

    def columns(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of evidence for some of the links. `weight_high` is infinite without exposure."""
        with stage("finding the intervals"):
            low, high = self._weight_tests.intervals(positions)
        return {
            "expected_children": self.expected_children[positions],
            "p_value": self.p_value[positions],
            "q_value": self.q_value[positions],
            "weight_low": low,
            "weight_high": high,
            "direction": np.where(self.leads[positions], "leads", "together"),
        }


def evidence_in(model: Model, events: Any, asked: Links, threads: int | None) -> LinkEvidence:
    """`LinkEvidence`, from anything that `read_events` takes."""
    return LinkEvidence(Adjacency(model), align(model, read_events(events)), asked, thread_count(threads))


def _q_values_among(p_values: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """The q-values among the tests that are counted. The others get theirs among all."""
    found = q_values(p_values, len(p_values))
    found[is_counted] = q_values(p_values[is_counted], int(is_counted.sum()))
    return found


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


def q_values(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini–Hochberg: q_(i) = min_{j ≥ i} p_(j) · tests / j. Tests that were not run count as p = 1."""
    order, found = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    ratios = p_values[order] * float(tests) / np.arange(1, len(order) + 1)
    found[order] = np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 1)
    return found
