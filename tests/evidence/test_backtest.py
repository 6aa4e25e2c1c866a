"""`forecast --calibrate` and `evaluate --forecast`, on cascades that are no Hawkes process."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from builders import make_events

import lazymhp
from lazymhp.analysis.prediction.backtest import counts_by, first_times

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


def cascades(seed, count, spread=50):
    """Each has its own size, and peaks well after it begins."""
    rng = np.random.default_rng(seed)
    drawn = [
        [
            (f"e{rng.integers(30)}", birth + age)
            for age in [0, *np.minimum(rng.gamma(2, 3, rng.poisson(size)), 40)]
        ]
        for birth, size in zip(rng.uniform(0, spread, count), rng.lognormal(3, 0.8, count), strict=True)
    ]
    return replace(
        make_events(drawn, 0, 100),
        sequence_names=pa.array([f"{seed}-{h}" for h in range(count)]),
        time_unit="hours",
    )


@pytest.fixture(scope="module", params=["none", "sizes,place"])
def case(request):
    past = cascades(0, 400)
    return lazymhp.train(past, dim=4, terms=request.param), past, cascades(1, 400)


def test_the_backtest_matches_the_regression_and_covers(case):
    model, past, new = case
    raw, mended = (
        lazymhp.evaluate(model, new, forecast=True, watch=3, horizon="6h", calibrate=c) for c in (None, past)
    )
    assert mended.forecast_msle < min(1.05 * mended.baseline_forecast_msle, raw.forecast_msle)
    assert 0.85 < mended.forecast_coverage < 0.96


def test_the_scores_are_those_of_forecast_and_of_least_squares(case):
    model, past, _ = case
    new = cascades(2, 60, spread=0)
    found = lazymhp.evaluate(model, new, forecast=True, watch=3, horizon=6, calibrate=past)

    def task(events):
        half, seen, later = (counts_by(events, first_times(events) + age) for age in (1.5, 3, 9))
        inputs = np.log1p([np.ones(len(seen)), seen, seen - half]).T
        return seen >= 3, inputs[seen >= 3], (later - seen)[seen >= 3]

    (chosen, inputs, counts), (_, known, known_counts) = task(new), task(past)
    rows = lazymhp.forecast(model, new, at=3, horizon=6, calibrate=past).filter(chosen)
    low, middle, high = (rows[name].to_numpy() for name in ("q05", "q50", "q95"))
    guesses = inputs @ np.linalg.lstsq(known, np.log2(1 + known_counts))[0]
    assert found.forecast_sequences == len(counts)
    assert found.forecast_msle == pytest.approx(np.mean(np.log2((1 + middle) / (1 + counts)) ** 2))
    assert found.baseline_forecast_msle == pytest.approx(np.mean((guesses - np.log2(1 + counts)) ** 2))
    assert found.forecast_coverage == np.mean((low <= counts) & (counts <= high))


def test_nothing_after_at_is_read_even_if_the_sequence_is_among_the_past(case):
    model, past, _ = case
    h = int(np.argmax((first_times(past) < 20) * past.lengths()))
    at = first_times(past)[h] + 3
    cut = past.select(events=(past.for_each_event(np.arange(past.n_sequences)) != h) | (past.time <= at))
    first, second = (
        lazymhp.forecast(model, one, at=at, horizon=6, sequence=f"0-{h}", calibrate=one)
        for one in (past, cut)
    )
    assert first["calibrated"].to_pylist() == [True]
    assert first.to_pylist() == [pytest.approx(second.to_pylist()[0])]


def test_sequences_of_many_ages_are_each_corrected(case):
    model, past, new = case
    rows = lazymhp.forecast(model, new, at=30, horizon=6, calibrate=past, draws=50)
    ages, counts = (
        30 - first_times(new),
        counts_by(new, np.full(400, 36.0)) - counts_by(new, np.full(400, 30.0)),
    )
    is_corrected = np.array(rows["calibrated"])
    assert is_corrected[ages > 3].mean() > 0.95
    assert not is_corrected[ages < 0].any()
    covered = (np.array(rows["q05"]) <= counts) & (counts <= np.array(rows["q95"]))
    assert covered[is_corrected & (ages < 10)].mean() > 0.8


def test_too_few_past_sequences_fall_back(case):
    model, _, new = case
    asked = {"at": 30, "horizon": 6, "draws": 50}
    with pytest.warns(lazymhp.LazyMHPWarning, match="model's own forecast"):
        rows = lazymhp.forecast(model, new, calibrate=cascades(3, 10), **asked)
    assert not any(rows["calibrated"].to_pylist())
    assert rows.drop_columns("calibrated").to_pylist() == lazymhp.forecast(model, new, **asked).to_pylist()


def test_the_commands(command, case):
    for name, value in zip(("model", "past", "new"), case, strict=True):
        value.save(name)
    text = command("forecast model new --at last --horizon 2h --calibrate past").stdout
    assert text.splitlines()[0].split()[-2:] == ["capped_share", "calibrated"]
    assert "by regression" in command("evaluate model new --forecast --calibrate past").stdout
    assert "Add --forecast" in command("evaluate model new --watch 1", status=2).stderr
    assert "Change --watch" in command("evaluate model new --forecast --horizon 500", status=1).stderr
