from dataclasses import replace

import dense_terms
import numpy as np
import pytest
from builders import make_events
from dense_terms import EACH_AND_ALL, events_for, model_with
from scipy.stats import chisquare

import lazymhp
from benchmarks.terms.scenarios import scenario
from benchmarks.terms.truths import bursts, placebo, planted, shuffled
from lazymhp.analysis.evidence import blocks, link_gain
from lazymhp.analysis.evidence.link_gain import LINKS_TELL, LINKS_TELL_NOTHING, ORDER_TELLS_NOTHING

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


@pytest.mark.parametrize("names", [[], *EACH_AND_ALL], ids=",".join)
def test_the_gain_is_over_a_dense_model_with_all_sources_alike(names):
    counts = np.array([5, 40, 11, 3, 20, 9])
    model, events = replace(model_with(names, 2), event_counts=counts), events_for(names, 2)
    sequences, others = dense_terms.sequences(model, events), 1 - np.eye(6)
    matrix, shares = sequences[0].matrix, others * (counts + 1e-3)
    usual = (matrix * shares).sum(axis=2) / shares.sum(axis=1)
    differences = np.array([one.log_likelihood() for one in sequences])
    for h, one in enumerate(sequences):
        one.alter(matrix=np.where(others, usual[:, :, None], matrix))
        differences[h] -= one.log_likelihood()
    scored = np.array([len(one.scored) for one in sequences])
    gain, filled = differences.sum() / scored.sum(), np.count_nonzero(scored)
    error = np.sqrt(np.sum((differences - gain * scored) ** 2) * filled / (filled - 1)) / scored.sum()
    found = lazymhp.evaluate(model, events)
    assert (found.link_gain_per_event, found.link_gain_error) == pytest.approx((gain, error), abs=1e-10)


def held_out(events, **split):
    train, test = lazymhp.split_events(events, **split)
    return lazymhp.evaluate(lazymhp.train(train), test)


@pytest.mark.parametrize(("sequences", "by"), [(100, "sequence"), (3, "time"), (1, "time")])
def test_planted_links_tell_and_shuffled_ones_do_not(sequences, by):
    events, _ = planted(0, events=4000, entities=10, sequences=sequences, delay=2 / (100 / sequences))
    assert held_out(events, by=by).link_verdict == LINKS_TELL
    assert held_out(shuffled(events), by=by).link_verdict == LINKS_TELL_NOTHING


@pytest.mark.parametrize("seed", range(3))
def test_shared_sequences_are_not_taken_for_order(seed):
    linked, unlinked = (
        scenario("topics", seed, is_planted, 8000, entities=24, sequences=200)[0]
        for is_planted in (True, False)
    )
    assert held_out(linked).link_verdict == LINKS_TELL
    for events in (unlinked, placebo(linked)):
        found = held_out(events)
        assert found.link_verdict == ORDER_TELLS_NOTHING and abs(found.timing_gain_per_event) < 0.05


@pytest.mark.parametrize("names", [[], *EACH_AND_ALL[-2:]], ids=",".join)
def test_the_timing_gain_is_the_link_gain_less_that_of_permuted_copies(names, monkeypatch):
    model, events, copies = model_with(names, 2), events_for(names, 2, sequences=24), []

    def recorded(*arguments):
        copies.append(blocks.permuted(*arguments))
        return copies[-1]

    monkeypatch.setattr(link_gain, "permuted", recorded)
    found, own = lazymhp.evaluate(model, events), copies[:4]
    gains = [lazymhp.evaluate(model, copy).link_gain_per_event for copy in own]
    assert found.timing_gain_per_event == pytest.approx(found.link_gain_per_event - np.mean(gains), abs=1e-10)
    assert len(set(gains)) == 4


def test_a_permutation_is_uniform_and_keeps_each_block_and_the_history():
    events = make_events([[(f"e{entity}", float(entity)) for entity in range(7)]] * 6000, start=1, end=9)
    offsets = blocks.block_offsets(events, np.full(6000, 2))
    drawn = blocks.permuted(events, offsets, 0).entity.reshape(-1, 7)
    assert (drawn[:, 0] == 0).all() and (drawn[:, 1:4] < 4).all() and (drawn[:, 4:] >= 4).all()
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert len(counts) == 36 and chisquare(counts).pvalue > 1e-3


def test_large_data_permutes_a_sample_of_its_sequences(monkeypatch):
    train, test = lazymhp.split_events(planted(0, events=30_000, entities=100, sequences=1500)[0])
    whole = lazymhp.evaluate(model := lazymhp.train(train), test)
    monkeypatch.setattr(link_gain, "_PERMUTED_EVENTS", 100)
    monkeypatch.setattr(link_gain, "_PERMUTED_SEQUENCES", 60)
    part = lazymhp.evaluate(model, test)
    assert part.link_gain_per_event == whole.link_gain_per_event
    assert 1.5 < part.timing_gain_error / whole.timing_gain_error < 4
    assert part.timing_gain_per_event == pytest.approx(
        whole.timing_gain_per_event, abs=3 * part.timing_gain_error
    )


def test_a_model_that_rules_a_permutation_out_is_still_scored():
    model = model_with([], 0, entities=2)
    model = replace(model, base_rate=model.base_rate * [1, 0])
    found = lazymhp.evaluate(model, make_events([[("e0", 1.0), ("e1", 2.0)]] * 30, end=9))
    assert found.timing_gain_per_event is None and found.link_verdict != LINKS_TELL


def test_bursts_of_independent_entities_beat_poisson_and_not_the_null_model():
    found = held_out(bursts(0, events=10_000))
    assert found.log_likelihood_per_event > found.baseline_log_likelihood_per_event + 1
    assert found.link_verdict == LINKS_TELL_NOTHING


def test_the_command_says_that_training_events_flatter(command):
    train, test = lazymhp.split_events(planted(0, events=4000, entities=10)[0])
    train.save("train"), test.save("test"), lazymhp.train(train).save("model")
    assert "flatters" in command("evaluate model train").stdout
    assert LINKS_TELL in command("evaluate model test").stdout
    assert not command("evaluate model test --json").json["on_training_events"]
