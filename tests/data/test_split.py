import json
import resource

import dense
import numpy as np
import pyarrow as pa
import pytest
from builders import make_events, random_events, random_model
from lazymhp_cli.main import run

from lazymhp import LazyMHPError, read_events, split_events
from lazymhp.data.split import held_out


@pytest.mark.parametrize("by", ["sequence", "time"])
@pytest.mark.parametrize("seed", range(8))
def test_the_two_sides_add_up_to_the_whole(tmp_path, by, seed):
    events, model = random_events(seed, sequences=20), random_model(seed)
    fraction = [0.05, 0.4, 0.9][seed % 3] if by == "time" else 0.4
    sides = []
    for side in split_events(events, by=by, test_fraction=fraction, seed=seed):
        side.save(tmp_path / "side.parquet")
        sides.append(read_events(tmp_path / "side.parquet"))
    assert sum(side.scored().sum() for side in sides) == events.scored().sum()
    parts = sum(dense.log_likelihood(model, side) for side in sides)
    assert parts == pytest.approx(dense.log_likelihood(model, events), rel=1e-12)


def test_a_sequence_stays_on_its_side_as_the_data_grows():
    names = pa.array(map(str, range(20_000)))
    mask = held_out(names, 0.2, 1)
    assert mask.mean() == pytest.approx(0.2, abs=0.01)
    np.testing.assert_array_equal(held_out(names[5000:], 0.2, 1), mask[5000:])
    assert (mask & held_out(names, 0.2, 2)).mean() == pytest.approx(0.04, abs=0.005)


def test_a_cut_in_time_gives_windows_history_and_empty_sequences():
    sequences = [[("a", 1), ("b", 2)], [("a", 3), ("b", 8)], [("a", 4)], [("c", 9)]]
    events = make_events(sequences, start=[0, 0, 0, 7], end=[10, 10, 4, 10])
    train, test = split_events(events, by="time", test_fraction=1 / 3)
    assert (train.sequence_names.to_pylist(), list(train.end)) == (["s0", "s1", "s2"], [4, 4, 4])
    assert test.sequence_names.to_pylist() == ["s0", "s1", "s3"]
    assert list(test.start) == [np.nextafter(4, 5)] * 2 + [7]
    assert list(test.time[test.scored()]) == [8, 9]


def test_ties_at_the_end_still_leave_a_test():
    _, test = split_events(make_events([[("a", 1), *[("b", 5)] * 9]]), by="time")
    assert test.scored().sum() == 9


def test_a_side_without_events_is_refused():
    events = make_events([[("a", 1), ("b", 1)]])
    with pytest.raises(LazyMHPError, match="Use by='time'"):
        split_events(events)
    with pytest.raises(LazyMHPError, match="two different times"):
        split_events(events, by="time")


def test_the_command_names_its_outputs_and_counts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    random_events(0, sequences=30).save("e.parquet")
    assert run(["split", "e.parquet", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    for side in ("train", "test"):
        assert summary[f"{side}_events"] == read_events(f"e.{side}.parquet").scored().sum()
    for wrong in (["--test-fraction", "nan"], ["--test-fraction", "1"], ["--train", "x", "--test", "x"]):
        assert run(["split", "e.parquet", *wrong]) == 2


@pytest.mark.parametrize(("fraction", "culprit"), [(0.01, "train"), (0.99, "test")])
def test_neither_file_is_replaced_if_one_fails(cli, tmp_path, fraction, culprit):
    random_events(0, sequences=2000).save(tmp_path / "e.parquet")
    for name in ("train", "test"):
        (tmp_path / name).write_text("old")
    arguments = ["split", "e.parquet", "--train", "train", "--test", "test", "--test-fraction", fraction]
    done = cli(
        *arguments, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000,) * 2)
    )
    assert f"error: {culprit}: cannot be written" in done.stderr
    assert [(tmp_path / name).read_text() for name in ("train", "test")] == ["old", "old"]
