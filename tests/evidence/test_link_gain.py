from dataclasses import replace

import dense_terms
import numpy as np
import pytest
from dense_terms import EACH_AND_ALL, events_for, model_with

import lazymhp
from benchmarks.terms.truths import bursts, planted, shuffled
from lazymhp.analysis.evidence.link_gain import LINKS_TELL, LINKS_TELL_NOTHING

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


@pytest.mark.parametrize(("sequences", "by"), [(100, "sequence"), (1, "time")])
def test_planted_links_tell_and_shuffled_ones_do_not(sequences, by):
    events, _ = planted(0, events=4000, entities=10, sequences=sequences, delay=2 / (100 / sequences))
    assert held_out(events, by=by).link_verdict == LINKS_TELL
    assert held_out(shuffled(events), by=by).link_verdict == LINKS_TELL_NOTHING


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
