"""Cutting files into parts, and routing rows: what the tasks compute, without a cluster."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, marks_of, random_events, with_random_marks

from lazymhp import LazyMHPError, read_events
from lazymhp.cluster import table_files as files_module
from lazymhp.cluster.cuts import choose_cuts, offer_cuts
from lazymhp.cluster.parts import add_summaries, part_summary, read_part
from lazymhp.cluster.routes import add_rows, plan_routes, take_rows
from lazymhp.cluster.table_files import list_files
from lazymhp.files.inputs import Input
from lazymhp.training import data_summary
from lazymhp.training.data_summary import summarize_data


def listed(path):
    return list_files(Input(str(path), path.name))


def divide(path, weights):
    files = listed(path)
    bounds = [files.rows * part // len(weights) for part in range(len(weights) + 1)]
    cuts = choose_cuts([offer_cuts(files, *rows) for rows in pairwise(bounds)], files.rows, weights)
    return [read_part(files, *rows, None) for rows in pairwise(cuts)]


@pytest.mark.parametrize("seed", range(12))
def test_parts_add_up_to_the_whole_however_the_rows_are_stored(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(data_summary, "_MOST_GAPS", 50)
    monkeypatch.setattr(files_module, "ROWS_IN_GROUP", int(rng.integers(5, 200)))
    random_events(seed, entities=40, sequences=int(rng.integers(3, 60))).save(tmp_path / "whole.parquet")
    rows, folder = pq.read_table(tmp_path / "whole.parquet"), tmp_path / "folder"
    folder.mkdir()
    (folder / "_SUCCESS").write_text("not data")
    for number, (first, last) in enumerate(pairwise([0, *np.sort(rng.integers(0, len(rows), 3)), len(rows)])):
        pq.write_table(rows[first:last], folder / f"{number}.parquet", row_group_size=rng.integers(3, 300))
    parts = divide(folder, [1] * int(rng.integers(1, 8)))
    gaps = [part.gaps for part in parts]
    ours = add_summaries(*(part_summary(part, sum(gaps[:k]), sum(gaps)) for k, part in enumerate(parts)))
    whole = summarize_data(read_events(tmp_path / "whole.parquet"))
    assert ours.entity_names.equals(whole.entity_names)
    assert np.array_equal(ours.counts, whole.counts)
    assert np.array_equal(np.sort(ours.gaps), np.sort(whole.gaps))
    assert ours.observed_time == pytest.approx(whole.observed_time, rel=1e-14)
    for field in ("fingerprint", "n_sequences", "longest_reach", "window"):
        assert getattr(ours, field) == getattr(whole, field)


@pytest.mark.parametrize(
    ("lengths", "weights", "expected"),
    [
        ([0] * 500 + [2] * 30, [1, 1, 1], [20, 20, 20]),
        ([2] * 30, [2, 1], [40, 20]),
        ([100] + [1] * 20, [1, 1, 1], [100, 10, 10]),
        ([1] * 10 + [100] + [1] * 10, [1, 1, 1], [10, 100, 10]),
        ([0, 5, 0, 3, 0], [1] * 6, [5, 3]),
        ([7], [1, 1], [7]),
        ([0, 0], [1, 1, 1], [0]),
    ],
)
def test_parts_are_balanced_by_events(tmp_path, lengths, weights, expected):
    make_events([[("a", 1.0)] * length for length in lengths]).save(tmp_path / "e.parquet")
    assert [part.events.n_events for part in divide(tmp_path / "e.parquet", weights)] == expected


def test_a_bad_row_is_named_within_its_own_file(tmp_path):
    for number, times in enumerate([[1.0, 2.0, 3.0], [1.0, 99.0, 3.0]]):
        columns = {"sequence": [f"{number}{row}" for row in range(3)], "entity": ["a"] * 3, "time": times}
        pq.write_table(
            pa.table(columns | {"start": [0.0] * 3, "end": [9.0] * 3}), tmp_path / f"{number}.parquet"
        )
    with pytest.raises(LazyMHPError, match=r"1\.parquet, row 2: the event is after"):
        divide(tmp_path, [1, 1, 1])


def test_a_file_that_changed_is_not_read_again(tmp_path):
    path = tmp_path / "e.parquet"
    random_events(0).save(path)
    files = listed(path)
    with pytest.raises(LazyMHPError, match="changed during the run"):
        read_part(files, 0, files.rows, fingerprint=1)
    random_events(1).save(path)
    with pytest.raises(LazyMHPError, match="changed during the run"):
        read_part(files, 0, files.rows, None)


def test_files_in_different_units_are_refused(tmp_path):
    for unit in ("hours", "days"):
        make_events([[("a", 1.0)]], time_unit=unit).save(tmp_path / f"{unit}.parquet")
    with pytest.raises(LazyMHPError, match=r"differ in their time unit.*preprocess"):
        listed(tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_rows_reach_exactly_the_parts_that_have_them_and_sums_come_back(seed):
    rng = np.random.default_rng(seed)
    held = [rng.permutation(1500)[: rng.choice([0, 3, 900, 1500])] for _ in range(rng.integers(1, 6))]
    held.append(rng.permutation(1500)[:700])
    united = list(dict.fromkeys(np.concatenate(held).tolist()))
    row_of_name = np.where(rng.random(1500) < 0.1 * (seed % 2), -1, rng.permutation(1500)).astype(np.int32)
    names = [pa.array(map(str, own), pa.string()) for own in held]
    *routes, ownership = plan_routes(row_of_name[united], *names)
    table = np.arange(1500.0)
    blocks = [take_rows([table], rows) for rows in ownership.owned]
    totals, expected = [[np.zeros(len(block[0]))] for block in blocks], np.zeros(1500)
    for part, (route, own) in enumerate(zip(routes, held, strict=True)):
        rows = row_of_name[own]
        local = np.concatenate([take_rows(blocks[j], routes[j].shared[part])[0] for j in range(len(held))])
        assert len(local) == np.count_nonzero(rows >= 0)
        assert np.array_equal(local[route.local_row[rows >= 0]], rows[rows >= 0])
        assert np.isin(blocks[part][0], rows).all()
        expected[rows[rows >= 0]] += rows[rows >= 0] + 1
        for j in np.flatnonzero(ownership.sizes[part]):
            add_rows(totals[j], routes[j].shared[part], [local[route.segment(j)] + 1])
    found = np.zeros(1500)
    for rows, (total,) in zip(ownership.owned, totals, strict=True):
        found[rows] = total
    assert np.array_equal(found, expected)
    assert sum(len(block[0]) for block in blocks) == np.count_nonzero(expected)


@pytest.mark.parametrize("names", [None, ["buy", "sell", "7"]])
def test_each_part_has_its_marks(tmp_path, names):
    events = with_random_marks(random_events(0, sequences=30), names)
    events.save(tmp_path / "events.parquet")
    parts = divide(tmp_path / "events.parquet", [1, 1, 1])
    assert len(parts) == 3
    assert [mark for part in parts for mark in marks_of(part.events)] == marks_of(events)


@pytest.mark.filterwarnings("ignore:.*is ignored")
@pytest.mark.parametrize(
    ("marks", "expected"),
    [([[1], [None], [np.inf]], [1, None, None]), ([[1.5], ["x"], [[1]]], ["1.5", "x", None])],
)
def test_files_with_unlike_marks_give_parts_of_one_kind(tmp_path, marks, expected):
    for name, mark in zip("abc", marks, strict=True):
        row = {"sequence": [name], "entity": ["x"], "time": [1.0], "start": [0.0], "end": [2.0]}
        pq.write_table(pa.table(row | {"mark": mark}), tmp_path / f"{name}.parquet")
    assert [marks_of(part.events)[0] for part in divide(tmp_path, [1, 1, 1])] == expected
    assert marks_of(read_events(tmp_path)) == expected
