"""The library as a notebook meets it."""

import pickle
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import dense
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from builders import make_events, random_model

import lazymhp
from lazymhp import LazyMHPError, LazyMHPWarning

COLUMNS = {"sequence_col": "policy", "entity_col": "state", "time_col": "when"}
FRAME = pd.DataFrame({"policy": list("aabb"), "state": list("xyxy"), "when": [1, 2, 4, 9]})


def test_options_read_a_frame_as_they_read_its_file(tmp_path):
    FRAME.to_csv(tmp_path / "raw.csv", index=False)
    FRAME.to_parquet(tmp_path / "raw.parquet")
    for source in (FRAME, pl.from_pandas(FRAME), tmp_path / "raw.csv", [tmp_path / "raw.parquet"]):
        events = lazymhp.read_events(source, **COLUMNS, time_unit="years", start=0, end=5)
        assert (len(events), events.time_unit, events.observed_time) == (3, "years", 10)
    with pytest.raises(TypeError, match="'entity_column'"):
        lazymhp.read_events(FRAME, entity_column="state")


def test_the_nodes_of_tick_keep_their_order():
    rng = np.random.default_rng(0)
    sources = [np.sort(rng.uniform(0, 99, 20)) for _ in range(20)]
    realizations = [[rng.uniform(0, 100, 2) for _ in range(12)] for _ in sources]
    for nodes, times in zip(realizations, sources, strict=True):
        nodes[10], nodes[2] = times, times + rng.uniform(0, 0.1, 20)
    events = lazymhp.read_events([*realizations, [[]] * 12], end_times=100)
    assert (len(events), events.n_sequences, events.observed_time) == (1200, 21, 2100)
    model = lazymhp.train(events, dim=2)
    assert np.unravel_index(model.adjacency(range(12)).argmax(), (12, 12)) == (2, 10)
    with pytest.warns(LazyMHPWarning, match="not the order of the entities' numbers"):
        model.adjacency()
    assert model.adjacency([2, 10])[0, 1] == pytest.approx(1, abs=0.1)
    assert lazymhp.read_events(realizations[0]).end.tolist() == [max(map(max, realizations[0]))]
    with pytest.warns(LazyMHPWarning, match="left out: 1"):
        lazymhp.read_events([[1, 2], [], [3]])


@pytest.mark.parametrize(
    ("source", "ends", "words"),
    [
        ([[[1.0], [2.0]], [[1.0]]], None, "realization 1 has 1 nodes"),
        ([[[1.0], [np.nan]]], None, "realization 0, node 1"),
        ([[[1.0], [7.0]]], 5, "has an event at 7"),
        ([[[1.0], [2.0]]], [5, 6], "one for each"),
        ([("a", "x", 1)], None, "list of realizations"),
        ([], None, "list of realizations"),
        (FRAME, 5, "give `end` or `end_col`"),
    ],
)
def test_bad_realizations(source, ends, words):
    with pytest.raises(LazyMHPError, match=words):
        lazymhp.read_events(source, end_times=ends)


def test_the_adjacency_has_the_pairs_and_the_repeats(events):
    model = lazymhp.train(events, dim=2, terms="pairs", factor_level=0.3, pair_price=1)
    matrix = model.susceptibility.astype(float) @ model.influence.T
    np.fill_diagonal(matrix, model.self_excitation.sum(axis=1))
    pairs = model.terms.pairs
    assert len(pairs)
    matrix[pairs.targets, pairs.sources] += pairs.weights.sum(axis=1)
    np.testing.assert_allclose(model.adjacency(), matrix, rtol=1e-6)
    np.testing.assert_allclose(
        model.adjacency(model.entities[5:2:-2]), matrix[np.ix_([5, 3], [5, 3])], rtol=1e-6
    )
    with pytest.raises(LazyMHPError, match=r"`influence\(model, by_entity=True\)`"):
        model.adjacency(["nobody"])
    with pytest.raises(LazyMHPError, match="limit is 5,000"):
        random_model(0, 5001).adjacency()


def test_tune_gives_the_model_of_the_command(command, events):
    events.save("events")
    command("tune events -o model")
    np.testing.assert_array_equal(lazymhp.tune("events").influence, lazymhp.Model.load("model").influence)


def test_durations_and_times_of_every_type():
    frame = FRAME.assign(when=pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME.when, "D"))
    events = lazymhp.read_events(frame, **COLUMNS, start=date(2024, 1, 1), end=np.datetime64("2024-02-01"))
    assert events.observed_time == 2 * 31 * 86400
    model = lazymhp.train(events, dim=1, max_time=timedelta(minutes=5))
    expected = lazymhp.predict(model, events, horizon="36h", at="2024-01-06")
    durations = (
        timedelta(hours=36),
        pd.Timedelta("36h"),
        np.timedelta64(36, "h"),
        np.timedelta64(36, "h").astype("m8[ns]"),
        129600,
    )
    times = (
        datetime(2024, 1, 6, tzinfo=UTC),
        pd.Timestamp("2024-01-06 01:00+01:00"),
        np.datetime64("2024-01-06", "ns"),
        date(2024, 1, 6),
        pd.Period("2024-01-06"),
    )
    for horizon, at in zip(durations, times, strict=True):
        found = lazymhp.predict(model, events, horizon=horizon, at=at)
        assert found["at"] == expected["at"]
        np.testing.assert_allclose(found["expected_direct_events"], expected["expected_direct_events"])
    with pytest.raises(LazyMHPError, match="at='NaT'"):
        lazymhp.predict(model, events, at=pd.NaT)


def test_python_hears_arguments_and_the_shell_flags(command, events):
    (model := random_model(0, 12, time_unit="hours")).save("model")
    with pytest.raises(ValueError, match=r"^top=0: "):
        lazymhp.influence(model, top=0)
    assert "Add --events" in command("influence model --fdr 0.1", status=2).stderr
    with pytest.warns(LazyMHPWarning, match="^at=99 is after") as caught:
        lazymhp.predict(model, events, at=99)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["evaluate", "influence", "report", "forecast", "plot", "simulate"])
def test_something_else_where_a_model_belongs(name):
    function = pickle.loads(pickle.dumps(getattr(lazymhp, name)))
    for wrong, words in (("m.parquet", r"Model\.load\('m\.parquet'\)"), (FRAME, "not DataFrame")):
        with pytest.raises(LazyMHPError, match=words):
            function(wrong)


def test_summaries_keep_names_as_text():
    events = make_events([[("<b>", 1), ("<i>", 2)]])
    model = random_model(0, 2, entity_names=pa.array(["<b>", "<i>"]))
    for shown in (model._repr_html_(), events._repr_html_()):
        assert "&lt;i&gt;" in shown and "<i>" not in shown
    result = lazymhp.evaluate(model, events)
    assert f"{result.log_likelihood_per_event:.4f}" in result._repr_html_()
    assert replace(events, offsets=[0, 0], entity=[], time=[])


def test_plots_show_the_numbers_of_the_tables(events):
    model = random_model(0, entities=12, dim=3, timescales=1, time_unit="hours")
    links = lazymhp.influence(model, top=4).to_pylist()
    said = [trace.text for trace in lazymhp.plot(model, top=4).data[-2::-1]]
    assert said == [f"{link['source']} → {link['target']}: {link['weight']:.3g}" for link in links]
    cells = {text for row in lazymhp.plot(model, "matrix").data[0].text for text in row}
    shown = float(next(text for text in cells if text.startswith("e3 → e5:")).split()[-1])
    assert shown == pytest.approx(dense.adjacency(model)[0, 5, 3], rel=0.005)
    name = events.sequence_names[1].as_py()
    curve = lazymhp.plot(model, "intensity", events, sequence=name, entity="e1").data[1]
    table = lazymhp.intensity(model, events, sequence=name, entity="e1", points=len(curve.x))
    assert list(curve.y) == table["intensity"].to_pylist()
    gaps = lazymhp.plot(model, "fit", events).data[1]
    np.testing.assert_allclose(gaps.y, gaps.x, rtol=0.15, atol=0.05)
    with pytest.raises(LazyMHPError, match="kind of plot"):
        lazymhp.plot(model, events)


@pytest.mark.parametrize("as_time", [float, lambda seconds: pd.Timestamp(seconds, unit="s")])
def test_the_intensity_is_drawn_around_a_short_cascade(as_time):
    rows = [("s", "ab"[i % 2], as_time(time)) for i, time in enumerate([500, 510, 540])]
    frame = pd.DataFrame(rows, columns=["sequence", "entity", "time"])
    events = lazymhp.read_events(frame, start=as_time(0), end=as_time(1000))
    times = lazymhp.plot(lazymhp.train(events, dim=1, decay=0.1), "intensity", events).data[1].x
    assert [pd.Timestamp(t).timestamp() if events.dates else t for t in (times[0], times[-1])] == [490, 560]
