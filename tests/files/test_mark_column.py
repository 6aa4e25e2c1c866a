"""Marks in `Events`, in event tables, and in the tables of other programs."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, marks_of, random_events, with_random_marks

from lazymhp import LazyMHPWarning, read_events, split_events
from lazymhp.files import event_table

ROWS = {"sequence": ["s"] * 3, "entity": ["a", "b", "a"], "time": [1.0, 2.0, 3.0]}


@pytest.fixture(params=["in memory", "any Parquet", "our layout"])
def read_marked(request, tmp_path):
    def read(marks):
        window = {"start": [0.0] * 3, "end": [9.0] * 3} if request.param == "our layout" else {}
        table = pa.table(ROWS | window | {"mark": marks})
        pq.write_table(table, tmp_path / "table.parquet", row_group_size=2)
        return read_events(table if request.param == "in memory" else tmp_path / "table.parquet")

    return read


@pytest.mark.parametrize("names", [None, ["1", "007", "2"], ["Zoë", "NA"]])
def test_marks_are_saved_and_preprocessed_as_they_are(tmp_path, monkeypatch, command, names):
    monkeypatch.setattr(event_table, "ROWS_IN_GROUP", 5)
    events = with_random_marks(make_events([[("a", t) for t in range(9)], [], [("b", 1), ("a", 2)]]), names)
    events.save("saved.parquet")
    command("preprocess saved.parquet -o again.parquet")
    for name in ("saved.parquet", "again.parquet"):
        assert marks_of(read_events(name)) == marks_of(events)
        table = pq.read_table(name)
        assert table.schema[-1] == pa.field("mark", pa.string() if names else pa.float64())
        assert table["mark"].null_count == np.isnan(events.mark).sum() + 1
    command("preprocess saved.parquet -o bare.parquet --mark-col none")
    assert pq.read_schema("bare.parquet").names == event_table.COLUMNS


@pytest.mark.parametrize("by", ["sequence", "time"])
def test_marks_stay_with_their_events(by):
    events = random_events(0, sequences=30)
    events = replace(events, mark=events.time, time_unit="days")
    for side in split_events(events, by=by):
        assert np.array_equal(side.in_unit("hours").mark, side.time)


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ([1.5, np.nan, None], [1.5, None, None]),
        (pa.array([1, None, -3], pa.int8()), [1, None, -3]),
        ([2**62 + 1, 0, 1], [2.0**62, 0, 1]),
        ([Decimal("1.5"), None, Decimal("2")], [1.5, None, 2]),
        (["1", "", None], ["1", None, None]),
        (pa.array([None] * 3, pa.string()), [None] * 3),
        (pa.array(["x", None, "NA"], pa.large_string()).dictionary_encode(), ["x", None, "NA"]),
        ([True, False, None], ["true", "false", None]),
    ],
)
def test_the_type_of_the_column_decides(read_marked, marks, expected):
    assert marks_of(read_marked(marks)) == expected


@pytest.mark.parametrize(
    "marks", [[1, 2, -np.inf], [[1], [2], []], [{"a": 1}] * 3, [b"\xff"] * 3, [None] * 3]
)
def test_an_unusable_column_is_ignored(read_marked, marks):
    with pytest.warns(LazyMHPWarning, match="the column `mark` is ignored"):
        events = read_marked(marks)
    assert (events.mark, events.n_events) == (None, 3)


def test_mark_is_the_entity_only_if_no_other_column_is():
    columns = {"cascade": [1], "mark": ["x"], "time": [1]}
    alone, beside = read_events(pa.table(columns)), read_events(pa.table(columns | {"user": ["ann"]}))
    assert (alone.entity_names.to_pylist(), alone.mark) == (["x"], None)
    assert (beside.entity_names.to_pylist(), marks_of(beside)) == (["ann"], ["x"])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(library):
    frame = pytest.importorskip(library).DataFrame(ROWS | {"time": [3, 2, 1], "mark": ["x", None, "y"]})
    assert marks_of(read_events(frame)) == ["y", None, "x"]
