from dataclasses import replace

import dense
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from dense_queries import expected_direct_events, varied_case
from lazymhp_cli.main import run

import lazymhp
from lazymhp.scoring import rates


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("at", "top", "new_only"), [("end", 3, False), ("last", 99, False), (4.0, 4, True)])
def test_it_equals_the_dense_computation(seed, at, top, new_only, monkeypatch):
    monkeypatch.setattr(rates, "_LISTED_AT_ONCE", 20)
    model, events = varied_case(seed)
    rows = lazymhp.predict(model, events, horizon=0.7, at=at, top=top, new_only=new_only).to_pylist()
    for h, (pairs, _, end) in enumerate(dense.sequences(model, events)):
        now = {"end": end, "last": pairs[-1][1] if pairs else end}.get(at, at)
        expected = expected_direct_events(model, pairs, now, 0.7)
        acted = {y for y, time in pairs if time <= now and new_only}
        best = [x for x in np.argsort(-expected) if x not in acted][:top]
        found = [row for row in rows if row["sequence"] == f"s{h}"]
        assert [(row["at"], row["rank"], row["entity"]) for row in found] == [
            (now, rank, model.entities[x]) for rank, x in enumerate(best, 1)
        ]
        np.testing.assert_allclose(
            [row["expected_direct_events"] for row in found], expected[best], rtol=1e-10
        )


@pytest.mark.parametrize("function", [lazymhp.predict, lazymhp.forecast])
def test_events_after_at_and_other_sequences_change_nothing(function):
    model, events = random_model(1), random_events(1)
    whole = function(model, events, horizon=2, at=5).to_pylist()
    part = function(model, events.select(events=events.time <= 5), horizon=2, at=5, sequence=["s3", "s0"])
    assert part.to_pylist() == [pytest.approx(row) for row in whole if row["sequence"] in ("s0", "s3")]


def test_units_and_dates():
    model = random_model(0, time_unit="hours")
    hours = make_events([[("e0", 1), ("e1", 2), ("e2", 3)]], time_unit="hours")
    dated = replace(hours.in_unit("seconds"), dates=True)
    expected = lazymhp.predict(model, hours, horizon=1.5, at=2)["expected_direct_events"].to_pylist()
    found = lazymhp.predict(model, dated, horizon="90m", at="1970-01-01T03:00+01:00")
    assert found["expected_direct_events"].to_pylist() == pytest.approx(expected, rel=1e-12)
    assert found["at"][0].as_py().hour == 2
    with pytest.warns(lazymhp.LazyMHPWarning, match="in the events' unit, seconds"):
        lazymhp.predict(model, dated, horizon=5400, at="last")


@pytest.fixture
def files(tmp_path):
    random_model(0, metadata={"data": {"repeats": False}}).save(tmp_path / "model.parquet")
    make_events([[("e0", 1), ("e1", 2)], []], end=100).save(tmp_path / "events.parquet")
    return [str(tmp_path / "model.parquet"), str(tmp_path / "events.parquet")]


@pytest.mark.parametrize(("command", "rows"), [("predict", 12), ("forecast", 2)])
def test_the_commands_give_hints(files, command, rows, capsys):
    assert run([command, *files, "--horizon", "1"]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 1 + rows
    assert "--at last" in printed.err and "--new-only" in printed.err
    assert run([command, *files, "--horizon", "1", "--at", "last", "--new-only"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--horizon", "0"], 2, "must be positive"),
        (["--horizon", "2d"], 2, "unit is not known"),
        (["--horizon", "1", "--at", "nan"], 2, "finite number"),
        (["--horizon", "1", "--at", "soon"], 2, "finite number"),
        (["--horizon", "1", "--at", "2024-05-01"], 2, "not dates"),
        (["--horizon", "1", "--sequence", "none"], 1, "no sequence named"),
        (["--horizon", "1", "--at", "200"], 0, "after the window of 2 sequences"),
        (["--horizon", "1", "--at", "-5"], 0, "before every event"),
    ],
)
@pytest.mark.parametrize("command", ["predict", "forecast"])
def test_doubtful_arguments_are_explained(files, command, arguments, status, message, capsys):
    assert run([command, *files, *arguments]) == status
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("function", [lazymhp.predict, lazymhp.forecast])
def test_the_default_horizon_is_three_of_the_slowest_delays(function):
    model, events = random_model(0), random_events(0)
    assert function(model, events, at=5).equals(function(model, events, at=5, horizon=3 / model.decays.min()))


@pytest.mark.parametrize("spelling", ["pandas", "numpy", "text"])
def test_an_event_counts_at_its_own_time_in_nanoseconds(spelling):
    pd = pytest.importorskip("pandas")
    nanoseconds = np.sort(np.random.default_rng(0).integers(10**12, size=20))
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(nanoseconds, "ns")
    model = random_model(0)
    events = lazymhp.read_events(pd.DataFrame({"sequence": "s", "entity": model.entities[0], "time": when}))
    model = replace(model, time_unit="seconds")
    for stamp, seconds in zip(when, events.time, strict=True):
        at = {"pandas": stamp, "numpy": stamp.to_datetime64(), "text": stamp.isoformat()}[spelling]
        found, expected = (lazymhp.predict(model, events, at=time, horizon=1) for time in (at, seconds))
        assert found.equals(expected)
