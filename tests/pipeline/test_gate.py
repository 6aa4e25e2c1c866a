"""The comparison allows for chance, and a published model does not stay for ever by luck."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lazymhp
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.pipeline import gate
from lazymhp.pipeline.plan import read_plan
from lazymhp.pipeline.run_inputs import find_inputs, work_key

TRUTH = replace(
    community_model(16, 0), event_counts=np.full(16, 1000), metadata={"observed_time": 16 * 168e3 / 20}
)
GATE = gate.Gate(tolerance=0.05)


def sample(sequences, seed, duration=168):
    return lazymhp.simulate(TRUTH, sequences=sequences, duration=duration, seed=seed)


def with_decay(factor):
    return replace(TRUTH, decays=TRUTH.decays * factor)


def test_the_error_is_that_of_the_differences_by_sequence():
    events, models = sample(6, 0), (with_decay(3), TRUTH)
    sequences = [events.select(sequences=np.arange(6) == one) for one in range(6)]
    new, old = (
        np.array([lazymhp.evaluate(model, one).log_likelihood for one in sequences]) for model in models
    )
    counts = events.lengths()
    error = stats.sem(new - old - counts * (new - old).sum() / counts.sum()) / counts.mean()
    found = gate.compare(*models, events, 1)
    assert (found["standard_error"], found["margin"]) == pytest.approx((error, error * stats.t.ppf(0.95, 5)))


def test_a_change_of_unit_adds_no_error():
    in_days = replace(TRUTH, base_rate=TRUTH.base_rate * 24, decays=TRUTH.decays * 24, time_unit="days")
    assert gate.compare(TRUTH, in_days, sample(6, 0), 1)["standard_error"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("duration", "pieces"), [(168, 1), (168 * 30, 20)])
def test_a_single_sequence_is_cut_into_stretches_if_it_is_long(duration, pieces):
    found = gate.compare(with_decay(3), TRUTH, sample(1, 1, duration), 1)
    assert (found["pieces"], found["margin"] is None) == (pieces, pieces == 1)


def test_of_two_equally_good_models_the_unlucky_one_seldom_fails():
    verdicts = [GATE.judge(with_decay(2), with_decay(0.47), sample(4, seed), 1) for seed in range(100)]
    losses = np.array(
        [found["comparison"]["published"] - found["comparison"]["new"] for found, _ in verdicts]
    )
    assert abs(losses.mean()) < 0.03 and np.count_nonzero(losses > GATE.tolerance) >= 15
    assert sum(bool(reason) for _, reason in verdicts) <= 5


@pytest.mark.parametrize(("sequences", "factor"), [(1, 1e4), (2, 1e4), (5, 1e4), (100, 3)])
def test_a_worse_model_fails(sequences, factor):
    for seed in range(10):
        assert GATE.judge(with_decay(factor), TRUTH, sample(sequences, seed, 1000), 1)[1]


@pytest.fixture
def lucky_site(site):
    """Its published model is better than any that the config now gives."""
    site.events = sample(400, 0)
    site.add_events("a.tsv", range(300))
    site.run()
    return site


def next_night(site, night, status):
    site.add_events("b.tsv", range(300, 301 + 10 * night))
    return site.run(status=status)


def test_a_stale_model_gives_way_and_the_count_begins_again(lucky_site):
    site, rule = lucky_site, "[gate]\nmax-rejections = 2"
    for seed in range(3):  # tries on the same events count once
        site.configure(train=f"dim = 3\ndecay = 0.1\nseed = {seed}", rest=rule)
        next_night(site, 0, status=3)
    next_night(site, 1, status=3)
    record = next_night(site, 2, status=0)
    assert record["evaluate"]["replaces_stale"] and "after 2 rejections" in record["warnings"][-1]
    site.configure(train="dim = 3\ndecay = 0.05", rest=rule)
    assert "Poisson" not in next_night(site, 3, status=3)["error"]


@pytest.mark.parametrize(
    ("train", "rule", "reason"),
    [("decay = 1e6", "", "Poisson baseline"), ("decay = 0.1", "fail-under = 0", "below the floor")],
)
def test_a_stale_model_does_not_give_way_to_a_bad_one(lucky_site, train, rule, reason):
    lucky_site.configure(train=f"dim = 3\n{train}", rest=f"[gate]\nmax-rejections = 1\n{rule}")
    for night in range(3):
        assert reason in next_night(lucky_site, night, status=3)["error"]


def test_the_key_and_the_state_of_release_0_2_0_still_hold(site):
    (site.folder / "raw/a.tsv").write_text("sequence\tentity\ttime\ns\te\t1\n")
    plan = read_plan(site.folder / "job.toml")
    key = "5c49de3807f87a2acddd192e8985d465"
    assert work_key(plan, find_inputs(plan)) == key
    (site.folder / "job.work").mkdir()
    state = {"format_version": 1, "model": None, "rejected": key, "reason": "too low", "logged_model": None}
    (site.folder / "job.work/state.json").write_text(json.dumps(state))
    assert "rejected: too low" in site.run(status=3)["error"]
