"""The float64 likelihood against its definition."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from dense_queries import lopsided_model

from lazymhp import LazyMHPError, LazyMHPWarning
from lazymhp.scoring import likelihood
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.scoring.alignment import align

pytestmark = pytest.mark.usefixtures("vector_path")


def score(model, events, threads=1):
    events, rows, _ = align(model, events)
    return likelihood.log_likelihood(model, events, rows, threads)


def assert_exact(model, events):
    assert score(model, events) == pytest.approx(dense.log_likelihood(model, events), rel=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_the_definition(seed):
    dtype = [np.float32, np.float64][seed % 2]
    model = random_model(seed, dim=[3, 8, 21, 70][seed % 4], timescales=1 + seed % 3, dtype=dtype)
    assert_exact(model, random_events(seed))


def test_a_timescale_may_have_no_factor():
    model = random_model(0, dim=3, timescales=3, factor_timescale=np.array([0, 0, 2], np.int32))
    assert_exact(model, random_events(0))


@pytest.mark.parametrize("seed", range(6))
def test_weights_of_any_magnitude_do_not_cancel(seed):
    model = lopsided_model(seed, entities=3)
    events = random_events(seed, entities=3, longest=40)
    assert_exact(model, events)
    expected = dense.adjacency(model).sum(axis=1).T
    np.testing.assert_allclose(Adjacency(model).offspring(), expected, rtol=1e-13)


def test_one_entity_that_repeats_2000_times():
    model = random_model(1, entities=2, dim=4, timescales=1, dtype=np.float32)
    model = replace(model, base_rate=np.full(2, 1e-12), self_excitation=np.full((2, 1), 1e-13))
    times = np.linspace(0.001, 9, 2000)
    beta, outflow = model.decays[0], dense.adjacency(model)[0, :, 0].sum()
    lags = times[:, None] - times
    rates = 1e-12 + 1e-13 * beta * np.where(lags > 0, np.exp(-beta * np.abs(lags)), 0).sum(axis=1)
    expected = np.log(rates).sum() - 2e-11 + outflow * np.expm1(-beta * (10 - times)).sum()
    assert score(model, make_events([[("e0", time) for time in times]])) == pytest.approx(expected, rel=1e-12)


def test_unix_times_lose_nothing():
    model, events = random_model(2), random_events(2)
    shifted = replace(events, time=events.time + 1.7e9, start=events.start + 1.7e9, end=events.end + 1.7e9)
    assert_exact(model, shifted)


@pytest.mark.parametrize(
    ("sequences", "start", "end"),
    [([[]], 0, 1), ([[("e0", 1)]], 1, 1), ([[("e0", 1), ("e0", 1), ("e1", 1)]], 0, 5), ([[("e0", 1)]], 2, 5)],
    ids=["no event", "no window", "only ties", "only history"],
)
def test_degenerate_events(sequences, start, end):
    assert_exact(random_model(3), make_events(sequences, start, end))


def test_excitation_that_underflows_is_zero():
    assert_exact(random_model(3), make_events([[("e0", 0), ("e1", 300), ("e0", 900), ("e1", 1e6)]], 0, 2e6))


def test_threads_do_not_change_a_bit():
    model, events = random_model(4, entities=50), random_events(4, entities=50, sequences=30, longest=1500)
    assert len(likelihood.sequence_batches(events.offsets)) > 3
    assert score(model, events, 1) == score(model, events, 2) == score(model, events, 5)


@pytest.mark.parametrize("seed", range(3))
def test_the_two_sides_of_a_split_by_time_add_up(seed):
    model, events, cut = random_model(seed), random_events(seed), 4.0
    before = replace(events.select(events=events.time <= cut), end=np.full(events.n_sequences, cut))
    after = replace(events, start=np.full(events.n_sequences, np.nextafter(cut, np.inf)))
    assert score(model, before) + score(model, after) == pytest.approx(score(model, events), rel=1e-12)


def test_a_rate_of_zero_names_the_event():
    model = random_model(0, base_rate=np.array([0.1, 0, 0, 0, 0, 0]))
    assert_exact(model, make_events([[("e0", 1), ("e1", 2)]]))
    with pytest.raises(LazyMHPError, match="rate of zero to 'e1' in sequence 's2' at 3,"):
        score(model, make_events([[("e0", 1), ("e1", 2)], [], [("e1", 3)]]))


def test_overflow_is_an_error():
    with pytest.raises(LazyMHPError, match="overflows"):
        score(random_model(0, base_rate=np.full(6, 1e60)), make_events([[("e0", 1)]], end=1e300))


def test_unseen_entities_are_left_out_and_counted():
    events = make_events([[("new", 0), ("e3", 1), ("new", 2), ("e1", 3)], [("other", 4)]], start=0.5)
    with pytest.warns(LazyMHPWarning, match=r"2 events \(and 1 of history\) of 2 entities"):
        kept, rows, unseen = align(random_model(0), events)
    assert (unseen, rows[kept.entity].tolist(), kept.n_sequences) == (2, [3, 1], 2)


def test_events_are_converted_to_the_models_unit():
    model, hours = random_model(0, time_unit="hours"), replace(random_events(0), time_unit="hours")
    assert score(model, hours.in_unit("seconds")) == pytest.approx(score(model, hours), rel=1e-12)
    with pytest.warns(LazyMHPWarning, match="time unit is not known"):
        score(model, random_events(0))
