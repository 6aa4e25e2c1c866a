import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import random_events, random_model

import lazymhp
from lazymhp.columns.arrays import reorder_names
from lazymhp.files import event_table


def rows_of(events):
    names = np.array(events.entity_names.to_pylist(), object)
    return [
        events.sequence_names.to_pylist(),
        names[events.entity].tolist(),
        *(values.tolist() for values in (events.offsets, events.time, events.start, events.end)),
    ]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rows_in_group", [1, 7, 1000])
def test_events_come_back_as_written(tmp_path, monkeypatch, seed, rows_in_group):
    monkeypatch.setattr(event_table, "ROWS_IN_GROUP", rows_in_group)
    events = random_events(seed)
    events.save(tmp_path / "e.parquet")
    assert rows_of(lazymhp.read_events(tmp_path / "e.parquet")) == rows_of(events)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_model_comes_back_as_written(tmp_path, dtype):
    model = random_model(0, dtype=dtype, time_unit="days", metadata={"observed_time": 3.5})
    model.save(tmp_path / "m.parquet")
    loaded = lazymhp.Model.load(tmp_path / "m.parquet")
    assert (loaded.entities, loaded.time_unit, loaded.observed_time) == (model.entities, "days", 3.5)
    for name in ("base_rate", "self_excitation", "susceptibility", "influence", "decays", "factor_timescale"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(model, name), strict=True)


def write_by_hand(path, description=None, **columns):
    columns = {
        "entity": ["a", "b"],
        "base_rate": [1, 2],
        "self_excitation": [[0.1], [0.2]],
        "susceptibility": [[0.5, 0.0], [0.25, 1.0]],
        "influence": [[0.1, 0.2], [0.3, 0.4]],
    } | columns
    required = {"kind": "model", "format_version": 1, "decays": [2], "factor_timescale": [0, 0]}
    pq.write_table(pa.table(columns, metadata={"lazymhp": json.dumps(required | (description or {}))}), path)
    return path


def test_a_model_written_by_hand_loads(tmp_path):
    model = lazymhp.Model.load(write_by_hand(tmp_path / "m.parquet"))
    assert model.influence.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert model.event_counts is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entity": ["a", "a"]}, "row 2: the entity 'a' appears twice"),
        ({"base_rate": [1.0, -2.0]}, "row 2: `base_rate` holds -2.0"),
        ({"influence": [[0.1, 0.2], [0.3, float("nan")]]}, "row 2: `influence` holds nan"),
        ({"influence": [[0.1, 0.2], [0.3, None]]}, "row 2: `influence` is null"),
        ({"influence": [[0.1, 0.2, 0.3], [0.4]]}, "row 1: `influence` has 3 values, not 2"),
        ({"description": {"decays": [0]}}, "positive numbers"),
        ({"description": {"factor_timescale": [0, 1]}}, "from 0 to 0"),
        ({"description": {"format_version": 4}}, "Upgrade"),
        ({"description": {"format_version": 2}}, "`terms` must map"),
        ({"description": {"kind": "events"}}, "an event table, where a model is expected"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(lazymhp.LazyMHPError, match=message):
        lazymhp.Model.load(write_by_hand(tmp_path / "m.parquet", **changes))


def test_names_are_reordered_as_arrow_would():
    names = pa.array(["skipped", "", "東京", "a", "a longer name", ""])[1:]
    order = np.array([3, 0, 4, 1, 2])
    assert reorder_names(names, order).equals(names.take(order))
