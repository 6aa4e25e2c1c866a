"""`--terms auto` takes only what clearly gains, whatever the seed, and is fair on one long sequence."""

from dataclasses import replace

import numpy as np
import pytest
from builders import make_events, random_model
from lazymhp_cli.terms import term_rows

import lazymhp
from benchmarks.terms.truths import noise, planted
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.analysis.shares import describe_delay
from lazymhp.terms.combination import NO_TERMS
from lazymhp.training.local_data import LocalData
from lazymhp.training.settings import Settings
from lazymhp.training.tuning.holdout import Holdout
from lazymhp.training.tuning.timescales import distinct_decays
from lazymhp.training.tuning.trials import Trials

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


def test_the_seed_moves_the_final_fit_and_not_the_choice():
    events = lazymhp.simulate(community_model(24, 3), sequences=100, seed=1)
    one, other = (lazymhp.train(events, terms="auto", dim=8, seed=seed, threads=1) for seed in (1, 2))
    assert one.metadata["choice"] | {"asked": None} == other.metadata["choice"] | {"asked": None}
    assert not np.array_equal(one.influence, other.influence)


def test_a_gain_must_exceed_its_own_error():
    events = noise("flat", 0, events=2000, entities=3)
    trials = Trials(LocalData(events), holdout := Holdout(events, 0), 1, None)
    simple = trials.fit(Settings(dim=2), epochs=1)
    steady = simple.scores + 0.05 * holdout.counts
    erratic = steady + 20 * (-1) ** np.arange(len(steady))
    for scores, wins in (steady, True), (erratic, False):
        rich = replace(simple, scores=scores.tolist())
        assert trials.gain(rich, simple).mean == pytest.approx(0.05)
        assert (trials.best([simple, rich]) is rich) == wins


@pytest.mark.parametrize(
    ("delays", "triggered", "left"),
    [
        ([6, 4, 5], [1, 1, 2], [5]),
        ([1, 10, 100], [500, 499, 1], [1, 10]),
        ([1, 1.6, 2.4], [1, 1, 1], [1.3, 2.4]),
        ([1, 10], [0, 0], [1, 10]),
    ],
)
def test_idle_timescales_go_and_close_ones_merge(delays, triggered, left):
    assert 1 / np.array(distinct_decays(1 / np.array(delays), triggered)) == pytest.approx(left)


@pytest.mark.parametrize("seed", range(6))
def test_the_blocks_and_the_rest_add_up_to_the_whole(seed):
    """With ties, history, unequal sequences and an empty one."""
    random, model = np.random.default_rng(seed), random_model(seed)
    names = model.entity_names.to_pylist()
    rows = [
        [(str(random.choice(names)), time) for time in random.uniform(-1, 10, length).round(1 + seed % 2)]
        for length in ([500], [300, 0, 7, 150], [40] * 9)[seed % 3]
    ]
    events = make_events(rows)
    holdout = Holdout(events, 0)
    assert holdout.by == "time" and holdout.count == pytest.approx(0.2 * events.scored().sum(), rel=0.3)
    assert holdout.count + holdout.train.scored().sum() == events.scored().sum()
    whole, rest = (lazymhp.evaluate(model, part).log_likelihood for part in (events, holdout.train))
    assert sum(holdout.scores(model, 1)) + rest == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("kind", ["flat", "rhythm", "trend"])
def test_one_stream_of_noise_has_no_influence(kind):
    model = lazymhp.train(noise(kind, 0, events=8000, entities=10, sequences=1), terms="auto", dim=8)
    assert list(model.terms) == ([] if kind == "flat" else ["clock"])
    assert not model.influence.any() and "sizes" not in model.metadata["choice"]["gains"]


def test_an_outbreak_keeps_its_links(shared_data):
    events = lazymhp.read_events(shared_data / "cases/outbreak.csv", sequence_col="none", count_col="count")
    model = lazymhp.train(events, terms="auto")
    links = {(link["source"], link["target"]) for link in lazymhp.influence(model, top=2).to_pylist()}
    assert links == {("x", "y"), ("y", "z")}


def test_two_stamps_a_day_give_no_wild_gain_and_no_term_at_a_loss():
    random, times = np.random.default_rng(0), (24.0 * np.arange(14)[:, None] + [1, 2]).ravel()
    rows = [(name, time) for name in "xy" for time in np.repeat(times, random.poisson([140, 15] * 14))]
    events = make_events([rows], start=times[0], end=times[-1], time_unit="hours")
    model = lazymhp.train(events, terms="auto", dim=4)
    gains = model.metadata["choice"]["gains"]
    assert max(gains.values()) < 10 and all(gains[name] > 0 for name in model.terms)


def test_gains_are_shown_with_their_errors_and_within_bounds():
    choice = {"held_out_events": 99, "split_by": "time", "gains": {"clock": -4e5, "place": 0.01}}
    rows = term_rows(NO_TERMS, None, {"choice": choice | {"gain_errors": {"clock": 4e5, "place": 0.02}}})
    assert rows["  left out"] == "clock under -10, place +0.010 ± 0.020" and "blocks" in rows["chosen on"]
    assert "the last fifth" in term_rows(NO_TERMS, None, {"choice": choice})["chosen on"]


def test_a_spare_slow_timescale_moves_the_mean_delay_and_not_the_median():
    found = describe_delay(np.array([1, 1e-4]), [0.99, 0.01])
    assert found["mean_delay"] == pytest.approx(100.99)
    assert found["median_delay"] == pytest.approx(np.log(0.99 / 0.49), rel=1e-5)
    assert describe_delay(np.array([1, 1e-4]), None)["median_delay"] is None


def test_train_and_info_give_the_median_delay(command):
    planted(0, events=2000, entities=10, sequences=20)[0].save("events.parquet")
    train = "train events.parquet --dim 2 --decay 0.5 -o m"
    for facts in command(f"{train} --json").json, command("info m --json").json:
        assert list(facts.items())[-2:] == [("mean_delay", 2), ("median_delay", pytest.approx(2 * np.log(2)))]
    for text in command(train).stderr, command("info m").stdout:
        assert "median delay 1.39 hours" in " ".join(text.split())
