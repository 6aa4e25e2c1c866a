"""`--mark-col`, and catalogues that have no entity."""

import json
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import marks_of

from lazymhp import read_events
from lazymhp.data.stages import collect
from lazymhp.data.text.scratch import Spool

CATALOGUE = {"entity_col": "none", "mark_col": "magnitude"}


def table(cells, delimiter=";"):
    rows = [
        ("sequence", "entity", "time", "size"),
        *(("s", "a", str(t), cell) for t, cell in enumerate(cells)),
    ]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("cells", "expected", "warning"),
    [
        (["4.5", "", "-1e3"], [4.5, None, -1000], ""),
        (["4.5", "NA", "NaN", "null", "#N/A"], [4.5, None, None, None, None], ""),
        (["", ""], [None, None], ""),
        (["1,234", "4,5", "1.000"], [1.234, 4.5, 1000], ""),
        (["1,234", "1,234.5"], [1234, 1234.5], ""),
        (["1,234", "7"], [1.234, 7], "the comma in the mark '1,234' is taken to separate decimals"),
        (["buy", "NA", "", "007", "sell"], ["buy", "NA", None, "007", "sell"], ""),
        (
            ["1", "2", "x"],
            ["1", "2", "x"],
            "line 4: the mark 'x' is not a number, so all marks are taken as names",
        ),
    ],
)
def test_numbers_or_names(read, cells, expected, warning):
    found = read(table(cells), mark_col="size")
    assert marks_of(found.events) == expected
    assert warning in found.warnings if warning else not found.warnings


def test_an_open_comma_follows_the_times(read):
    found = read("time\tmagnitude\n0,5\t1,234\n", **CATALOGUE)
    assert (marks_of(found.events), found.warnings) == ([1.234], "")


@pytest.mark.parametrize("stray", ["4.5x", "inf", "1e999", "4,5"])
def test_a_stray_cell_among_numbers_is_a_bad_row(read, refusal, stray):
    text = table(["1.5"] * 20 + [stray])
    assert f"line 22: the mark '{stray}' is not a finite number" in refusal(text, mark_col=4)
    found = read(text, mark_col=4, on_bad_row="skip")
    assert (marks_of(found.events), found.summary.skipped_rows, found.windows) == (
        [1.5] * 20,
        1,
        {"s": (0, 19)},
    )


def test_all_files_decide_together(read, tmp_path):
    (tmp_path / "a.csv").write_text(table(["1.50"]))
    (tmp_path / "b.csv").write_text(table(["x", "y"]).replace("s;a", "t;a"))
    pq.write_table(
        pa.table({"sequence": ["u"], "entity": ["a"], "time": [1], "size": [2]}), tmp_path / "c.pq"
    )
    found = read([tmp_path / name for name in ("a.csv", "c.pq", "b.csv")], mark_col="size")
    assert marks_of(found.events) == ["1.50", "x", "y", "2"]


@pytest.mark.parametrize("marks", [[4.5, None, 0], ["buy", None, "sell"]])
@pytest.mark.parametrize("kind", ["JSON", "xlsx", "Parquet"])
def test_every_format_with_columns(read, tmp_path, kind, marks):
    records, path = [{"time": t, "magnitude": mark} for t, mark in enumerate(marks)], tmp_path / "raw"
    if kind == "JSON":
        path.write_text(json.dumps(records))
    elif kind == "Parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    else:
        book = openpyxl.Workbook()
        for row in [records[0], *(record.values() for record in records)]:
            book.active.append(list(row))
        book.save(path)
    found = read(path, **CATALOGUE)
    assert (marks_of(found.events), found.rows) == (marks, [("raw:1", "all", t) for t in range(3)])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ann,0 bob,1.5 cy,4\nbob,2 ann,7\n", {}, "its format, cascades, has no columns"),
        ('{"type_event": [2, 0], "time_since_start": [0, 1]}', {}, "its format, easytpp, has no columns"),
        ("ann,0 bob,1\n", {"format": "cascades"}, "--format cascades has no columns"),
        ("sequence,entity,time\ns,a,1\n", {}, "--mark-col size: there is no such column"),
        (table(["1"]), {"entity_col": 4}, "two flags name the same column"),
        (table(["x" * 70_000]), {}, "longer than the limit"),
        ("time,size\n1,2\n", {}, "say --entity-col none"),
    ],
    ids=range(7),
)
def test_refusals(refusal, text, options, message):
    assert message in refusal(text, mark_col="size", **options)


def test_text_has_marks_only_by_the_flag(read):
    assert read(table(["1"]).replace("size", "mark")).events.mark is None


@pytest.mark.parametrize("name", ["mark", "user", "date", "end"])
def test_the_column_of_the_marks_has_no_other_role(read, name):
    entity = "entity" if name == "end" else "type"
    found = read(f"sequence,{entity},time,{name}\ns,a,5,1\n", mark_col=name)
    assert (found.rows, marks_of(found.events)) == ([("s", "a", 5)], [1])


@pytest.mark.parametrize("seed", range(12))
def test_marks_survive_sorting_and_filters(read, small_pieces, monkeypatch, seed):
    small_pieces(duckdb=seed % 3 == 0)
    monkeypatch.setattr(collect, "Spool", lambda _: Spool(500))
    draw, drops = random.Random(seed), seed % 4 < 2
    marks = [None, *(list("zyx") if seed % 2 else [2.5, -1, 7])]
    rows = [(draw.choice("stu"), draw.choice("ab"), draw.randrange(9), draw.choice(marks)) for _ in range(80)]
    rows += [("s", "rare", 1, marks[1]), ("v", "a", 8, marks[1])]
    text = "sequence,entity,time,size\n" + "".join(f"{h},{x},{t},{mark or ''}\n" for h, x, t, mark in rows)
    found = read(text, mark_col="size", drop_duplicates=drops, start=2, end=7, min_entity_events=2)
    rows = {row[:3]: row for row in reversed(rows)}.values() if drops else rows
    rows = [row for row in rows if row[2] <= 7 and row[1] != "rare"]
    rows.sort(key=lambda row: (row[0], row[2], row[1], row[3] is None, row[3]))
    assert [(*row, mark) for row, mark in zip(found.rows, marks_of(found.events), strict=True)] == rows


def test_a_catalogue_needs_two_flags(command, tmp_path):
    (tmp_path / "quakes.csv").write_text("time,magnitude\n2024-01-02,4.5\n2024-01-01,3\n")
    said = command("preprocess quakes.csv --entity-col none --mark-col magnitude").stderr
    assert "one sequence, one entity, time = time, mark = magnitude" in said
    assert marks_of(read_events("quakes.parquet")) == [3, 4.5]


@pytest.mark.parametrize(
    ("text", "options", "rows"),
    [
        ("time\n1\n2.5\n", {}, [("raw:1", "all", 1), ("raw:1", "all", 2.5)]),
        ("1\n2.5\n", {"time_col": 1}, [("raw:1", "all", 1), ("raw:1", "all", 2.5)]),
        ("Quakes,2024\n\ntime,magnitude\n1,3\ntime,magnitude\n", CATALOGUE, [("raw:1", "all", 1)]),
        ("session,user,time\ns,a,1\n", {}, [("s", "all", 1)]),
        ("session,time\ns,1\n", {"sequence_col": "none"}, [("raw:1", "all", 1)]),
        ("session,none,time\ns,a,1\n", {}, [("s", "a", 1)]),
    ],
)
def test_one_entity(read, text, options, rows):
    assert read(text, **options | {"entity_col": "none"}).rows == rows


def test_one_entity_keeps_windows_and_empty_sequences(read, refusal):
    text = "sequence,time,start,end,magnitude\ns,1,0,5,3\nt,,0,6,"
    found = read(text, **CATALOGUE)
    assert (found.rows, found.windows) == ([("s", "all", 1)], {"s": (0, 5), "t": (0, 6)})
    assert "line 3: the time is empty" in refusal(text + "4", **CATALOGUE)
