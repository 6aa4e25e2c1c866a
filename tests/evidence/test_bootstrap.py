import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from builders import make_events, random_model, with_random_marks

import lazymhp
from lazymhp import LazyMHPError, LazyMHPWarning
from lazymhp.analysis.intervals.bounds import bounds
from lazymhp.analysis.intervals.quantities import Quantities, Quantity
from lazymhp.analysis.intervals.resampling import units_of
from lazymhp.analysis.links.branching_ratio import branching_ratio
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.analysis.summary import summarize_model
from lazymhp.scoring.alignment import align
from lazymhp.scoring.likelihood import log_likelihood
from lazymhp.system.progress import DISPLAY
from lazymhp.terms.combination import Terms
from lazymhp.terms.marks import Marks
from lazymhp.terms.once import Once
from lazymhp.terms.place import Place

MAIN = ["branching_ratio", "median_delay", "triggered_share"]
ALONE = random_model(
    0, 1, 1, 1, base_rate=np.ones(1), self_excitation=np.array([[0.6]]), decays=np.array([2.0])
)


def intervals(model, events, draws=5, **options):
    """Each quantity's (low, estimate, high), which must be finite and in order."""
    table = lazymhp.bootstrap(model, events, draws=draws, threads=1, **options)
    assert table.column_names == ["quantity", "estimate", "low", "high"]
    found = {row["quantity"]: (row["low"], row["estimate"], row["high"]) for row in table.to_pylist()}
    assert list(found)[:3] == MAIN and len(found) == len(table) and found["triggered_share"][2] <= 1
    assert all(0 <= low <= estimate <= high < np.inf for low, estimate, high in found.values())
    return found


def trained(events, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LazyMHPWarning)
        return lazymhp.train(events, threads=1, **{"dim": 3} | options)


def stream(seed, duration=600):
    return lazymhp.simulate(ALONE, sequences=1, duration=duration, seed=seed)


@pytest.fixture(scope="module")
def model(events):
    return trained(events)


def test_the_estimates_are_those_of_info_and_a_seed_repeats(model, events):
    found, facts = intervals(model, events), summarize_model(model)
    assert [found[name][1] for name in MAIN] == [facts[name] for name in ("spectral_radius", *MAIN[1:])]
    assert found == intervals(model, events) != intervals(model, events, seed=1)


def test_one_stream_gets_intervals_as_wide_as_independent_streams_differ():
    found = [intervals(trained(stream(seed), dim=1), stream(seed), draws=10) for seed in range(12)]
    for name, truth in zip(MAIN, (0.6, np.log(2) / 2, 0.6), strict=True):
        low, estimate, high = np.transpose([one[name] for one in found])
        assert np.count_nonzero((low <= truth) & (truth <= high)) >= 10
        assert 0.7 < np.median(high - low) / (4 * estimate.std(ddof=1)) < 2.5


def test_the_interval_reaches_a_truth_that_noise_in_the_factors_overstates():
    events = lazymhp.simulate(community_model(100, 0), sequences=500, duration=168)
    low, estimate, high = intervals(trained(events, dim=50), events, draws=10)["branching_ratio"]
    assert low < 0.75 < estimate and estimate - low > high - estimate and high - low < 0.2


def test_the_bounds_allow_for_bias_on_one_side_and_stay_in_range():
    draws, share = np.array([0.49, 0.51] * 50), Quantity("share", most=1.0)
    assert bounds(share, 0.5, draws, np.full(2, 0.5), 0, 1e6) == pytest.approx((0.48, 0.52), abs=1e-3)
    assert bounds(share, 0.5, draws, np.full(2, 0.51), 0, 1e6) == pytest.approx((0.413, 0.52), abs=1e-3)
    assert bounds(share, 0.5, draws, np.full(2, 0.5), 1, 1e6) == (0, 1)


@pytest.mark.parametrize("terms", [Terms(), Terms(place=Place(np.linspace(1.2, 0.5, 12)[:, None]))])
def test_the_blocks_of_a_stream_add_up_to_its_likelihood(terms):
    model, events = replace(ALONE, terms=terms), stream(0, 2000)
    events = replace(events, time=np.floor(events.time * 10) / 10, start=np.array([50.0]))
    units = units_of(model, events)
    blocks = units.gathered(events, np.arange(len(units.counts)))
    assert units.effective_count > 24 and blocks.scored().sum() == events.scored().sum()
    assert blocks.n_events < (15 if terms else 2) * events.n_events
    scores = [log_likelihood(model, one, np.zeros(1, np.int32), 1) for one in (events, blocks)]
    assert scores[0] == pytest.approx(scores[1], abs=1e-3)


def test_each_unit_comes_equally_often_in_the_draws_and_in_the_halves(model, events):
    whole, *parts = units_of(model, events).choices(7, 2, np.random.default_rng(0))
    assert len(whole) == events.n_sequences and len(set(parts[0])) < len(parts[0])
    assert set(np.bincount(np.concatenate(parts[:7]))) == {7}
    assert set(np.bincount(np.concatenate(parts[7:]))) == {2}


def test_with_a_risk_set_the_branching_ratio_counts_the_children_of_observed_events():
    ones, rates = np.ones((2, 1)), np.full(2, 0.1)
    parts = {"susceptibility": ones, "influence": ones, "self_excitation": 0 * ones, "decays": np.ones(1)}
    model = random_model(0, 2, 1, 1, base_rate=rates, terms=Terms(once=Once()), **parts)
    aligned = align(model, make_events([[("e0", 1.0), ("e1", 2.0)]], end=3.0))
    triggered, inside = np.exp(-1) / (0.1 + np.exp(-1)), 2 - np.exp(-2) - np.exp(-1)
    assert branching_ratio(model, aligned, 1) == pytest.approx(triggered / inside)


@pytest.mark.parametrize("terms", ["clock,sizes,place,marks,pairs", "once,age,topics"])
@pytest.mark.parametrize("sequences", [4, 40])
def test_every_term_is_refitted_on_sequences_and_on_blocks(terms, sequences):
    truth = community_model(60, 0)
    events = lazymhp.simulate(truth, sequences=sequences, duration=4000 / sequences, new_only="once" in terms)
    events = with_random_marks(events, ["buy", "sell"])
    found = intervals(trained(events, terms=terms, timescales=2, factor_level=0.85), events)
    assert all(low < high for low, _, high in found.values())
    named = {
        f"multiplier: {name}" for name in ("place 1", "place 3 to 4", "mark buy", "any other mark, or none")
    }
    assert named < set(found) if "marks" in terms else list(found) == MAIN


def test_planted_multipliers_are_covered_and_told_apart():
    shares, multipliers = np.array([0.8, 0.2, 0]), np.array([[0.75], [2.0], [1.0]])
    marks = Marks(multipliers, ["small", "large"], np.empty(0), shares, np.empty((0, 1)))
    events = lazymhp.simulate(replace(ALONE, terms=Terms(marks=marks)), sequences=50, duration=40)
    found = intervals(trained(events, dim=1, terms="marks"), events, draws=15)
    (low, _, high), (least, _, most) = found["multiplier: mark small"], found["multiplier: mark large"]
    assert len(found) == 5 and low < 0.75 < high < 1 < least < 2 < most


def test_bins_that_are_laid_out_anew_are_compared_through_the_events():
    def binned(multipliers, edges):
        examples = np.arange(2.0 * len(multipliers) - 2).reshape(-1, 2)
        marks = Marks(np.c_[multipliers], None, np.array(edges), np.ones(len(multipliers)), examples)
        return replace(ALONE, terms=Terms(marks=marks))

    events = replace(make_events([[("e0", t) for t in (1.0, 2.0, 3.0, 4.0)]]), mark=np.arange(4.0))
    model, other = binned([1.0, 2.0, 1.0], [1.5]), binned([1.0, 3.0, 5.0, 1.0], [0.5, 2.5])
    quantities = Quantities(model, aligned := align(model, events))
    assert [one.name for one in quantities.listed[3:]] == [
        f"multiplier: mark {side} 1.5" for side in ("up to", "above")
    ]
    assert quantities.measured(other, aligned, 1)[3:].tolist() == [2, 4]


@pytest.mark.parametrize("timescales", [1, 3])
def test_a_model_built_by_hand_needs_no_metadata_nor_a_factor_for_each_timescale(timescales):
    model = random_model(0, dim=2, timescales=timescales)
    low, estimate, high = intervals(model, lazymhp.simulate(model, sequences=100, duration=20))[
        "triggered_share"
    ]
    assert low < estimate < high


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_models_of_earlier_releases_are_refitted(version):
    model = lazymhp.Model.load(Path(__file__).parents[1] / f"formats/model-{version}.parquet")
    with pytest.warns(LazyMHPWarning) as shown:
        intervals(model, lazymhp.simulate(model, sequences=100))
    assert ["not the events that the model was trained on" in str(one.message) for one in shown] == [True]


def test_only_the_count_of_refits_is_shown(model, events):
    seen = []

    @contextmanager
    def display(status):
        seen.append(status)
        yield seen.append

    token = DISPLAY.set(display)
    try:
        intervals(model, events)
    finally:
        DISPLAY.reset(token)
    refitting = seen[[status.label for status in seen].index("refitting") + 1 :]
    assert [status[:3] for status in refitting] == [("refitting", done, 10) for done in range(10)]


@pytest.mark.parametrize(
    ("sequences", "draws", "message"),
    [
        ([[("e0", 1.0)]] * 200, 4, "from 5 up"),
        ([[("e0", 1.0)]] * 200, 7.5, "from 5 up"),
        ([[("e0", 1.0)]] * 99, 5, "Give at least 100"),
        ([[("e0", 1.0), ("e0", 2.0)] * 100], 5, "finer times"),
        ([[("e0", 1.0)]] * 200, 5, "no event has an earlier one"),
        ([[("other", 1.0)]] * 200, 5, "never saw"),
    ],
)
def test_bad_input_is_refused_with_the_fix(sequences, draws, message):
    with pytest.raises(LazyMHPError, match=message):
        lazymhp.bootstrap(ALONE, make_events(sequences), draws=draws)


def test_the_command_writes_the_same_table(command, model, events, tmp_path):
    model.save(tmp_path / "model")
    events.save(tmp_path / "events")
    done = command("bootstrap model events --draws 5 --seed 3")
    rows = [line.split("\t") for line in done.stdout.splitlines()[1:]]
    found = {name: (float(low), float(estimate), float(high)) for name, estimate, low, high in rows}
    assert (
        found == intervals(lazymhp.Model.load("model"), "events", seed=3)
        and "the delay is in hours" in done.stderr
    )
    assert command("bootstrap model events --draws 5 -q -o out.csv").stderr == ""
    assert "--draws 1: give" in command("bootstrap model events --draws 1", status=2).stderr
