from dataclasses import replace

import dense
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from dense_queries import expected_counts, thinning

import lazymhp


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_is_the_expected_count(seed):
    model, events = random_model(seed, timescales=1 + seed), random_events(seed)
    table = lazymhp.forecast(model, events, horizon=1.5, at=5, draws=40_000, seed=seed)
    expected = [expected_counts(model, 1.5, pairs, 5).sum() for pairs, _, _ in dense.sequences(model, events)]
    np.testing.assert_allclose(table["mean"].to_numpy(), expected, rtol=0.03)


def test_the_interval_covers_the_true_counts_and_the_mean_is_unbiased():
    model = random_model(1, entities=12)
    model = replace(model, base_rate=model.base_rate * 2)
    events = lazymhp.simulate(model, sequences=1000, duration=14, seed=3)
    table = lazymhp.forecast(model, events, horizon=4, at=10, draws=200)
    true = events.select(events=events.time > 10).lengths()
    low, mean, high = (table[name].to_numpy() for name in ("q05", "mean", "q95"))
    assert 0.87 <= np.mean((low <= true) & (true <= high)) <= 0.95
    assert abs(np.mean(true - mean)) < 3 * np.std(true - mean) / np.sqrt(len(true))


def test_new_only_agrees_with_thinning():
    model, rng, pairs = random_model(2, entities=10), np.random.default_rng(0), [(0, 1), (4, 1.5), (4, 2)]
    twin = [len(thinning(model, 3, rng, pairs, 2, new_only=True)) for _ in range(1000)]
    events = make_events([[(f"e{y}", time) for y, time in pairs]])
    options = {"at": "last", "new_only": True, "draws": 20_000}
    (row,) = lazymhp.forecast(model, events, horizon=3, **options).to_pylist()
    assert abs(row["mean"] - np.mean(twin)) < 3.5 * np.std(twin) / np.sqrt(len(twin))
    (row,) = lazymhp.forecast(model, events, horizon=500, **options | {"draws": 20}).to_pylist()
    assert row["q05"] == row["q95"] == 8


def test_without_excitation_the_quantiles_are_poissons():
    model = random_model(0, entities=1, base_rate=np.array([2.0]), self_excitation=np.zeros((1, 2)))
    (row,) = lazymhp.forecast(model, make_events([[("e0", 1)]]), horizon=5, at=1).to_pylist()
    assert (row["q05"], row["q50"], row["q95"], row["mean"]) == (5, 10, 15, pytest.approx(10, rel=0.01))


def test_threads_do_not_change_the_forecast():
    model, events = random_model(0), random_events(0, sequences=20)
    one, three = (lazymhp.forecast(model, events, horizon=2, draws=50, at=5, threads=n) for n in (1, 3))
    assert one.equals(three)


def test_an_unstable_model_stops_at_the_cap():
    model = replace(random_model(0), influence=random_model(0).influence * 20)
    with pytest.warns(lazymhp.LazyMHPWarning, match="unstable.* cap of 10,000 events"):
        (row,) = lazymhp.forecast(model, make_events([[("e0", 1)]]), horizon=100, at=1).to_pylist()
    assert (row["q50"], row["capped_share"]) == (10_000, 1)


def test_a_horizon_too_long_to_draw_is_refused():
    with pytest.raises(lazymhp.LazyMHPError, match="Shorten it"):
        lazymhp.forecast(random_model(0), random_events(0), horizon=1e12, at="last")
