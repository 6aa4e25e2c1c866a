"""Duplicates, windows and filters against their definition, in memory and out of core; and the warnings."""

import math
import random
import tempfile
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from lazymhp import read_events
from lazymhp.columns.numbering import DictionaryEncoder, Numbering
from lazymhp.data.stages.sort_keys import NameKeys
from lazymhp.data.text.scratch import scratch_folder


def table(rows, header="sequence,entity,time"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def by_definition(rows, start, end, given_first, drop_duplicates, min_entity_events, min_sequence_events):
    rows = sorted(set(rows) if drop_duplicates else rows, key=lambda row: (row[0], row[2], row[1]))
    windows, all_times = {}, [t for _, _, t in rows]
    for name in {h for h, _, _ in rows}:
        times = [t for h, _, t in rows if h == name]
        own = {"first": min(times), "last": max(times)}
        low = min(all_times) if start is None else own.get(start, start)
        high = max(all_times) if end is None else own.get(end, end)
        if low <= high and (not given_first or min(times) <= high):
            low = max(low, math.nextafter(min(times), math.inf)) if given_first else low
            windows[name] = (low, max(low, high))
    inside = [(h, x, t) for h, x, t in rows if h in windows and t <= windows[h][1]]
    of_entity = Counter(x for _, x, _ in inside)
    frequent = [row for row in inside if of_entity[row[1]] >= min_entity_events]
    before, after = Counter(h for h, _, _ in inside), Counter(h for h, _, _ in frequent)
    windows = {
        h: w for h, w in windows.items() if after[h] >= min_sequence_events and (after[h] or not before[h])
    }
    kept = [row for row in frequent if row[0] in windows]
    return kept, windows, len(rows) - len(kept)


@pytest.mark.parametrize("seed", range(40))
def test_selection_follows_its_definition(read, small_pieces, seed):
    draw = random.Random(seed)
    if seed % 2:
        small_pieces(duckdb=seed % 8 == 1)
    names = draw.choice(
        [list("abcdefgh"), [f"id-{10**n}" for n in range(12)], ["a" * n for n in range(1, 30, 3)]]
    )
    rows = [
        (draw.choice([names[0], draw.choice(names)]), f"e{int(draw.expovariate(0.4))}", draw.randrange(20))
        for _ in range(70)
    ]
    options = {
        "start": draw.choice([None, "first", -1, 6]),
        "end": draw.choice([None, "last", 9, 25]),
        "given_first": draw.random() < 0.3,
        "drop_duplicates": draw.random() < 0.5,
        "min_entity_events": draw.choice([0, 4]),
        "min_sequence_events": draw.choice([0, 0, 3]),
    }
    kept, windows, n_dropped = by_definition(rows, **options)
    found = read(table(rows), **options)
    summary = found.summary
    assert (found.rows, found.windows, summary.dropped_events) == (kept, windows, n_dropped)
    assert (summary.events, summary.sequences) == (len(kept), len(windows))
    assert summary.entities == len({x for _, x, _ in kept})
    assert summary.duplicate_rows == len(rows) - len(set(rows))
    assert summary.history_events == sum(t < windows[h][0] for h, _, t in kept)
    assert found.events.window_inferred == (not any(options[key] for key in ("start", "end", "given_first")))


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
def test_the_table_depends_on_neither_the_order_of_rows_nor_the_sort(read, small_pieces, tmp_path):
    draw = random.Random(0)
    rows = [(draw.randrange(12), draw.randrange(30), draw.randrange(5)) for _ in range(200)]
    small_pieces(duckdb=False)
    read(table(rows))
    expected = (tmp_path / "out.parquet").read_bytes()
    small_pieces(duckdb=True)
    written = read(table(draw.sample(rows, len(rows)))).events
    assert (tmp_path / "out.parquet").read_bytes() == expected
    direct = read_events(tmp_path / "raw")
    for field in ("entity_names", "sequence_names", "offsets", "entity", "time", "start", "end"):
        one, other = getattr(direct, field), getattr(written, field)
        assert (
            one.equals(other) if "names" in field else np.array_equal(one, other) and one.dtype == other.dtype
        )


def test_columns_named_start_and_end_are_the_window(read, refusal):
    rows = [("a", "x", 1, 2, 9), ("a", "y", 8, 2, 9), ("b", "", "", 0, 4)]
    header = "sequence,entity,time,start,end"
    found = read(table(rows, header))
    assert found.windows == {"a": (2, 9), "b": (0, 4)} and found.summary.history_events == 1
    assert "start = start, end = end" in found.summary.inputs[0]["read_as"]
    assert read(table(rows, header), end=6).windows == {"a": (2, 6), "b": (0, 4)}
    assert read(table(rows, "seq,user,t,born,died"), start_col="born", end_col=5).windows == found.windows
    assert read(table(rows[:2], header), start_col="none", end_col="none").windows == {"a": (1, 8)}
    assert "line 5: the time 10 is after" in refusal(table([*rows, ("a", "x", 10, 2, 9)], header))
    assert "line 5: the start 3 is after" in refusal(table([*rows, ("c", "x", 1, 3, 2)], header))
    assert "line 5: the sequence 'a' has the end 7, but 9" in refusal(
        table([*rows, ("a", "x", 3, 2, 7)], header)
    )


def test_nothing_left_is_an_error(refusal):
    text = table([("a", "x", 1), ("a", "x", 2)])
    assert "end before it starts" in refusal(text, start=3)
    assert "leaves no event" in refusal(text, end=0)
    assert "no event is left" in refusal(text, min_sequence_events=3)


def test_warnings_of_what_would_mislead_the_model(read):
    plain = [(h, x, 1 + h + x) for h in range(10) for x in range(4)]
    assert read(table(plain)).warnings == ""
    assert "75% of the events are tied" in read(table((h, x, 1 + (x > 0)) for h, x, _ in plain)).warnings
    assert "--drop-duplicates" in read(table(plain + plain[:10])).warnings
    assert read(table(plain + plain[:10]), drop_duplicates=True).warnings == ""
    assert "crop with --end" in read(table([*plain, (0, 0, 999)])).warnings
    assert "crop with --start" in read(table([*plain, (0, 0, -999)])).warnings
    assert read(table([*plain, (0, 0, -999)]), start=0).warnings == ""
    seeded = table((h, x, x) for h, x, _ in plain)
    assert "--given-first" in read(seeded).warnings and read(seeded, given_first=True).warnings == ""
    assert "two entities" in read(table([*plain, (0, "\u00e9", 6), (0, "e\u0301", 7)])).warnings


def test_temporary_files_go_and_those_of_a_killed_run_are_cleared(read, small_pieces, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(temporary := tmp_path / "temporary"))
    (killed := temporary / "lazymhp-sort-killed").mkdir(parents=True)
    (killed / "lock").touch()
    small_pieces(duckdb=True)
    with scratch_folder() as running:
        read(table([("a", "x", 1)]), name="'; DROP TABLE x; -- *.csv")
        assert list(map(str, temporary.iterdir())) == [running]


def test_names_are_numbered_as_by_a_dictionary():
    draw, numbering, twin = random.Random(0), Numbering(), {}
    for size in (0, 1, 5, 300, 5000):
        names = [str(draw.randrange(3000)) * draw.randrange(3) for _ in range(size)]
        expected = [twin.setdefault(name, len(twin)) for name in names]
        assert numbering.number(pa.array(["", *names])[1:]).tolist() == expected
    assert numbering.names().to_pylist() == list(twin)
    encoded = DictionaryEncoder(pa.array(list("abcd"))).encode(np.array([2, -1, 0, 2], np.int32))
    assert (encoded.to_pylist(), encoded.dictionary.to_pylist()) == (["c", None, "a", "c"], ["c", "a"])


@pytest.mark.parametrize(
    ("letters", "longest", "n_words"), [("ab", 8, 1), ("aé", 8, 2), ("ab", 17, 0), ("a\0", 4, 0)]
)
def test_keys_sort_as_names_do_and_give_them_back(letters, longest, n_words):
    draw, keys = random.Random(0), NameKeys()
    names = ["file:" + "".join(draw.choices(letters, k=draw.randrange(longest + 1))) for _ in range(300)]
    keys.observe(pa.array(names[:100]))
    keys.observe(pa.array(names[100:]))
    columns = keys.encode(pa.array(names))
    by_key = sorted(zip(*(column.to_pylist() for column in columns), names, strict=True))
    assert keys.n_words == n_words and [row[-1] for row in by_key] == sorted(names)
    assert keys.decode(columns).to_pylist() == names
