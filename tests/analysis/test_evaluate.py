import json
import math
from dataclasses import replace

import dense
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from lazymhp_cli.main import run

import lazymhp

COUNTED = {"event_counts": np.array([4, 0, 2, 2, 1, 1]), "metadata": {"observed_time": 20.0}}


@pytest.fixture
def files(tmp_path):
    random_model(0, **COUNTED).save(tmp_path / "model.parquet")
    random_events(0).save(tmp_path / "events.parquet")
    return [str(tmp_path / "model.parquet"), str(tmp_path / "events.parquet")]


def test_the_baseline_is_a_poisson_process_of_the_training_counts():
    events = make_events([[("e2", 0), ("e0", 2), ("e1", 3)], []], start=1, end=6)
    result = lazymhp.evaluate(random_model(0, **COUNTED), events)
    expected = math.log(4 / 20) + math.log(0.5 / 20) - 10 * 10.5 / 20
    assert result.baseline_log_likelihood_per_event == pytest.approx(expected / 2, rel=1e-12)
    assert (result.events, result.history_events, result.sequences, result.window) == (2, 1, 2, (1, 6))
    assert lazymhp.evaluate(random_model(0), events).baseline_log_likelihood_per_event is None


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
def test_sums_add_up_over_any_division_of_the_sequences():
    model, events = random_model(1, **COUNTED), random_events(1, entities=7)
    parts = [events.select(sequences=np.arange(8) % 3 == side) for side in range(3)]
    whole, *scores = (lazymhp.evaluate(model, part) for part in [events, *parts])
    for name in ("log_likelihood", "observed_time", "events", "sequences", "unseen_events", "history_events"):
        assert sum(getattr(score, name) for score in scores) == pytest.approx(getattr(whole, name))


@pytest.mark.parametrize(
    ("trained", "inferred", "message"),
    [
        ([0, 10], True, None),
        ([0, 99], False, None),
        ([0, 99], True, "0 to 10; the model's ran from 0 to 99"),
        (None, True, "each sequence had its own"),
    ],
)
def test_an_inferred_window_that_differs_is_warned_of(trained, inferred, message, recwarn):
    model = random_model(0, metadata={"data": {"window": trained}})
    lazymhp.evaluate(model, make_events([[("e0", 1)]], window_inferred=inferred))
    assert [message in str(warning.message) for warning in recwarn] == ([True] if message else [])


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
@pytest.mark.parametrize(("sequence", "cause"), [([("new", 1)], "knows none"), ([], "is empty")])
def test_nothing_to_score_is_an_error(sequence, cause):
    with pytest.raises(lazymhp.LazyMHPError, match=cause):
        lazymhp.evaluate(random_model(0), make_events([sequence]))


def test_the_command_prints_the_exact_score(files, capsys):
    expected = dense.log_likelihood(random_model(0), random_events(0))
    assert run(["evaluate", *files, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["log_likelihood"] == pytest.approx(expected, rel=1e-11)
    assert run(["evaluate", *files]) == 0
    text = capsys.readouterr().out
    assert f"{expected / summary['events']:.4f}" in text and "each sequence's own" in text


@pytest.mark.parametrize(("floor", "status"), [("-100", 0), ("0", 3), ("nan", 2)])
def test_fail_under(files, floor, status):
    assert run(["evaluate", *files, "--fail-under", floor]) == status


def test_an_impossible_event_is_a_message(files, capsys):
    replace(random_model(0), base_rate=np.zeros(6)).save(files[0])
    assert run(["evaluate", *files, "--json"]) == 1
    assert "rate of zero" in capsys.readouterr().err
