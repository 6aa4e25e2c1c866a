"""The second stage of `influence --events`: against its definition, in placebos, and on planted links."""

from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from builders import make_events
from dense_terms import events_for, model_with
from scipy.special import gammainc
from scipy.stats import false_discovery_control, norm

import lazymhp
from benchmarks.terms.scenarios import group_news, mutual, scenario
from benchmarks.terms.truths import bursts, noise, placebo, planted
from lazymhp.analysis.evidence import timing
from lazymhp.kernels.timing import cut_blocks
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.scoring.adjacency.strongest import strongest_links
from lazymhp.scoring.alignment import align

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


def slow_sums(time, entity, is_scored, source, target, mix, decays, with_repeats=False):
    """F, E and B of one block."""
    lags = time - time[:, None]
    closeness = np.exp(-np.abs(lags)[..., None] * decays) @ mix * (lags > 0) * is_scored
    pairs = ~np.eye(len(time), dtype=bool) if with_repeats else entity != entity[:, None]
    of_link = np.outer(entity == source, entity == target)
    expected = of_link.sum() * closeness[pairs].mean() if of_link.any() else 0
    return closeness[of_link].sum(), expected, closeness[of_link.T].sum()


def slow_p_values(sums):
    forward, expected, backward = np.array(sums).T
    lead = norm.sf(np.sum(forward - backward) / max(np.linalg.norm(forward - backward), 1e-9))
    if forward.sum() <= expected.sum() + 1e-9:
        return 1, lead
    dispersion = np.sum((forward - expected) ** 2) / forward.sum()
    return gammainc(forward.sum() / dispersion, expected.sum() / dispersion), lead


def test_the_expectation_is_the_mean_over_all_permutations():
    time, is_scored = np.array([0, 1, 1, 1.5, 3, 4]), np.arange(6) > 0
    for with_repeats in (False, True):
        arguments = is_scored, 0, 1, np.ones(1), np.ones(1), with_repeats
        sums = [slow_sums(time, np.array(order), *arguments) for order in permutations([0, 0, 0, 1, 1, 2])]
        assert np.mean(sums, axis=0) == pytest.approx([np.mean(sums)] * 3)


@pytest.mark.parametrize("entities", [3, 6])
@pytest.mark.parametrize("names", [[], ["clock", "pairs"]], ids=",".join)
@pytest.mark.parametrize("seed", range(2))
def test_the_p_values_are_those_of_their_definition(seed, names, entities, monkeypatch):
    model = model_with(names, seed, entities=entities)
    aligned = events, rows, _ = align(model, events_for(names, seed, sequences=40), warnings=False)
    monkeypatch.setattr(timing, "_LEAST_EVENTS", 4)
    monkeypatch.setattr(timing, "_LEAST_DELAYS", 0)
    block, adjacency = cut_blocks(events.time, events.offsets, 4, 0), Adjacency(model)
    assert block[-1] >= np.count_nonzero(events.lengths()) and not events.scored().all()
    links, decays = strongest_links(adjacency, 30), model.decays * (1 if names else 3)
    found = np.transpose(timing.timing_p_values(adjacency, aligned, links, 2))
    mixes = adjacency.weights_by_timescale(links.target, links.source) / links.weight[:, None]
    columns = events.time, rows[events.entity], events.scored()
    blocks = [[column[block == number] for column in columns] for number in np.unique(block)]
    for source, target, mix, ours in zip(links.source, links.target, mixes, found, strict=True):
        (apart, lead), (with_repeats, _) = (
            slow_p_values([slow_sums(*one, source, target, mix, decays, kind) for one in blocks])
            for kind in (False, True)
        )
        expected = apart if entities > 3 else min(1, 2 * apart, 2 * with_repeats)
        assert ours == pytest.approx([expected, lead], rel=1e-7)
    assert found[:, 0].min() < 0.8


def test_blocks_have_their_events_and_their_length_and_keep_ties():
    times = [[0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8, 9], [], [0, 0.1, 0.2, 0.3, 0.4, 3, 4], [0, 1, 2, 3, 4]]
    events = make_events([[("a", float(time)) for time in one] for one in times], end=9)
    block = cut_blocks(events.time, events.offsets, 4, 2.5)
    assert np.bincount(block).tolist() == [4, 5, 3, 5, 2, 5]


def labels_of(events, **options):
    """The labels of the links that pass."""
    rows = lazymhp.influence(lazymhp.train(events, **options), events=events, fdr=0.05).to_pylist()
    return {(row["source"], row["target"]): row["direction"] for row in rows}


def leading(labels):
    return {link for link, label in labels.items() if label == "leads"}


@pytest.mark.parametrize("name", ["topics", "both"])
def test_shared_sequences_do_not_pass_and_planted_links_do(name):
    (events, links), (unlinked, _) = scenario(name, 1, is_planted=True), scenario(name, 1)
    found = set(labels_of(events))
    assert len(found & links) >= 0.9 * len(links) and len(found - links) <= 0.08 * len(found)
    assert len(labels_of(unlinked)) <= 2 and len(labels_of(placebo(events))) <= 2


def test_luck_in_the_order_of_a_group_does_not_pass_both_stages(shared_data):
    events = lazymhp.read_events(shared_data / "benchmarks/twitter/train.tsv.gz")
    assert len(labels_of(events)) >= 200
    assert all(len(labels_of(placebo(events, seed))) <= 3 for seed in (1, 2, 7))


def test_shared_news_passes_only_as_together():
    assert len(labels := labels_of(group_news(1)[0])) > 50 and len(leading(labels)) <= 2
    events, links = group_news(1, is_planted=True)
    found = leading(labels_of(events))
    assert len(found & links) >= 0.9 * len(links) and len(found - links) <= 0.08 * len(found)


def test_equal_mutual_links_pass_as_together():
    events, links = mutual(1)
    assert links <= set(labels := labels_of(events)) and len(leading(labels)) <= 2


def test_the_links_of_one_stream_pass():
    events, links = planted(0, events=6000, entities=10, sequences=1, delay=0.1)
    assert set(labels_of(events)) == links and not labels_of(placebo(events))


@pytest.mark.parametrize("terms", ["none", "auto"])
def test_a_link_between_two_entities_passes_and_its_reverse_does_not(terms):
    events = lazymhp.read_events(Path(__file__).parents[1] / "cases/two-entities.txt", format="cascades")
    assert labels_of(events, terms=terms) == {("b", "a"): "leads"}


@pytest.mark.parametrize("repeats", [0, 0.5])
def test_links_among_two_entities_pass_whatever_their_repeats(repeats):
    model = model_with([], 0, entities=2, timescales=1, dim=2)
    own = {"base_rate": np.full(2, 0.05), "self_excitation": np.full((2, 1), repeats), "influence": np.eye(2)}
    for back, labels in (
        (0, {("e0", "e1"): "leads"}),
        (0.2, dict.fromkeys([("e0", "e1"), ("e1", "e0")], "together")),
    ):
        if not (back and repeats):  # then they look like bursts that move both
            truth = replace(model, susceptibility=np.array([[0, back], [0.2, 0]]), **own)
            assert labels_of(lazymhp.simulate(truth, sequences=1, duration=20_000)) == labels


@pytest.mark.parametrize("entities", [2, 3])
def test_few_independent_entities_rarely_get_a_link(entities):
    sizes = {"events": 2000, "entities": entities, "sequences": 20}
    sets = [noise(kind, seed, **sizes) for kind in ("rhythm", "sizes", "trend") for seed in range(8)]
    assert sum(bool(labels_of(events)) for events in sets + [bursts(seed, **sizes) for seed in range(8)]) <= 4


def test_the_q_value_is_the_larger_of_the_two_stages():
    events, _ = scenario("topics", 0, True, 6000, entities=18, sequences=100)
    table = lazymhp.influence(model := lazymhp.train(events), events=events, top=18 * 17)
    first, adjacency = false_discovery_control(table["p_value"]), Adjacency(model)
    p_values = timing.timing_p_values(
        adjacency, align(model, events), strongest_links(adjacency, 18 * 17), 1
    )[0]
    passed = (first <= 0.05) | (table["p_value"].to_numpy() <= 0.01)
    second = false_discovery_control(p_values[passed])
    assert table["q_value"].to_numpy()[passed] == pytest.approx(np.maximum(first[passed], second))
    assert (second > first[passed]).any() and (second < first[passed]).any()
