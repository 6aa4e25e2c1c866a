"""Random events written in each format come back, and each format's own faults are named."""

import bz2
import csv
import gzip
import io
import json
import lzma
import pickle
import random
import tarfile
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lazymhp import read_events
from lazymhp.data.text import limits, raw_files

TABLE = b"sequence,entity,time\na,x,1\n"
COLUMNS = ["sequence", "entity", "time"]


def random_sequences(seed):
    draw = random.Random(seed)
    names = ["007", "7", "NA", "1e5", "zoë.example.org", "bbc.co.uk"]
    return [
        [(draw.choice(names), draw.randrange(10**6)) for _ in range(draw.randrange(2, 6))] for _ in range(9)
    ]


def flat(sequences):
    return [(f"raw:{h}", x, t) for h, events in enumerate(sequences, 1) for x, t in events]


def lines(sequences, inside, between, end=""):
    return "".join(between.join(f"{x}{inside}{t}" for x, t in events) + end + "\n" for events in sequences)


def netinf(sequences, has_ids=False):
    names = sorted({x for events in sequences for x, _ in events})
    body = lines([[(3 * names.index(x), t) for x, t in events] for events in sequences], ",", ",").split()
    body = [f"raw:{h};" * has_ids + line for h, line in enumerate(body, 1)]
    return "\n".join([*(f"{3 * node},{name}" for node, name in enumerate(names)), "", *body])


def memetracker(sequences):
    return "".join(
        f"P\thttp://{x}/a?b\nT\t{datetime(1970, 1, 1) + timedelta(seconds=t)}\nQ\t{h}\nL\thttp://c.com\n\n"
        for h, x, t in flat(sequences)
    )


def clusters(sequences):
    legend = "format:\n<ClSz>\t<TotFq>\t<Root>\t<ClId>\n\t<QtFq>\t<Urls>\t<QtStr>\t<QtId>\n\n"
    return legend + "".join(
        f"1\t9\ta phrase\t{h}\n\t9\t9\ta phrase\t77\n"
        + "".join(f"\t\t{datetime(1970, 1, 1) + timedelta(seconds=t)}\t2\tB\thttp://{x}/a\n" for x, t in one)
        for h, one in enumerate(sequences, 1)
    )


def in_order(sequences):
    return [sorted(events, key=lambda event: event[1]) for events in sequences]


def with_each_line(prefix, text):
    return "".join(f"{prefix.format(h)}{line}\n" for h, line in enumerate(text.splitlines(), 1))


def resaved(text, separator, **dialect):
    rows = [line.split(separator) for line in text.splitlines()]
    width = max(map(len, rows))
    csv.writer(file := io.StringIO(), lineterminator="\n", **dialect).writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return file.getvalue()


def by_column(records, as_pandas=False):
    columns = {key: [record[key] for record in records] for key in records[0]}
    return {key: dict(enumerate(values)) if as_pandas else values for key, values in columns.items()}


def easytpp(sequences):
    return [{"type_event": [x for x, _ in one], "time_since_start": [t for _, t in one]} for one in sequences]


def objects(sequences):
    return [dict(zip(COLUMNS, row, strict=True)) for row in flat(sequences)]


def parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(**members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(f"./{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


TEXT_WRITERS = {
    "pairs after a root": lambda s: with_each_line("9 ", lines(s, ",", " ")),
    "pairs with quoted names": lambda s: lines([[(f'"{x}"', t) for x, t in one] for one in s], ",", " "),
    "pairs saved as one column": lambda s: with_each_line('"', lines(s, " ", ",", '"')),
    "only spaces": lambda s: lines(in_order(s), " ", " ", " "),
    "only spaces, after a root": lambda s: with_each_line("9 ", lines(in_order(s), " ", " ")),
    "only commas": lambda s: lines(in_order(s), ",", ","),
    "only commas, after a name": lambda s: with_each_line("raw:{};", lines(in_order(s), ",", ",")),
    "paths": lambda s: with_each_line(
        "raw:{}\t5\t1464710400\t3\t", lines([[(f"5/{x}", t) for x, t in one] for one in s], ":", " ")
    ),
    "NetInf saved with tabs": lambda s: resaved(netinf(s), ",", delimiter="\t"),
    "InfoPath saved with semicolons": lambda s: resaved(netinf(s, has_ids=True), ",", delimiter=";"),
    "NetInf saved in quotes": lambda s: resaved(netinf(s), ",", quoting=csv.QUOTE_ALL),
    "Memetracker saved as CSV": lambda s: resaved(memetracker(s), "\t", quoting=csv.QUOTE_ALL),
    "EasyTPP columns": lambda s: json.dumps(by_column(easytpp(s))),
    "EasyTPP from pandas": lambda s: json.dumps(by_column(easytpp(s), as_pandas=True)),
    "EasyTPP events": lambda s: json.dumps(
        [[{"time_since_start": t, "type_event": x} for x, t in one] for one in s]
    ),
    "JSON with a wrapper": lambda s: json.dumps({"count": 9, "results": objects(s)}),
    "JSON columns": lambda s: json.dumps(by_column(objects(s))),
    "JSON from pandas": lambda s: json.dumps(by_column(objects(s), as_pandas=True)),
    "JSON split": lambda s: json.dumps({"columns": COLUMNS, "data": flat(s)}),
    "JSON from MongoDB": lambda s: "\n".join(
        json.dumps({"seq": {"$oid": h}, "user": x, "time": {"$date": {"$numberLong": str(t)}}})
        for h, x, t in flat(s)
    ),
    "pairs with commas": lambda s: lines(s, ",", " "),
    "pairs with spaces": lambda s: lines(s, " ", ",", ","),
    "pairs below a title": lambda s: "Cascades of 2024\n# a note\n\n" + lines(s, " ", ", "),
    "pairs after a name": lambda s: "".join(
        f"raw:{h}\t" + lines([one], ":", " ") for h, one in enumerate(s, 1)
    ),
    "NetInf": netinf,
    "NetInf with a title and a gap": lambda s: "Some nodes\n" + netinf(s).replace("\n", "\n\n", 1),
    "InfoPath": lambda s: netinf(s, has_ids=True),
    "Memetracker": memetracker,
    "EasyTPP array": lambda s: json.dumps(easytpp(s), indent=2),
    "EasyTPP lines": lambda s: "\n".join(map(json.dumps, easytpp(s))),
    "JSON array": lambda s: json.dumps(objects(s)),
    "JSON Lines": lambda s: "// a note\n" + "\n".join(map(json.dumps, objects(s))),
    "TSV": lambda s: "\n".join("\t".join(map(str, row)) for row in [COLUMNS, *flat(s)]),
}
WRITERS = TEXT_WRITERS | {
    "Parquet": lambda s: parquet(pa.Table.from_pylist(objects(s))),
    "EasyTPP as Parquet": lambda s: parquet(pa.Table.from_pylist(easytpp(s))),
    "tar": lambda s: tarred(README=b"Hello", events=TEXT_WRITERS["TSV"](s).encode()),
    "xlsx": lambda s: workbook(notes=[["About"]], events=[["A title"], [], COLUMNS, *flat(s)]),
}
PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", asbytes=True)]


@pytest.mark.parametrize("name", WRITERS)
def test_random_events_come_back(read, monkeypatch, name):
    for seed, pack in enumerate([bytes, *PACKERS]):
        sequences, draw = random_sequences(f"{name} {seed}"), random.Random(f"{name} {seed}")
        content = WRITERS[name](sequences)
        if name in TEXT_WRITERS:
            content = content.replace("\n", draw.choice(["\n", "\r\n", "\r"]))
            content = content.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        monkeypatch.setattr(raw_files, "CHUNK_BYTES", max(len(content) // 5, 50) if seed % 2 else 10**6)
        assert read(pack(content)).rows == sorted(flat(sequences), key=lambda row: (row[0], row[2], row[1]))


def test_a_phrase_cluster_is_a_sequence(read, monkeypatch):
    monkeypatch.setattr(raw_files, "CHUNK_BYTES", 100)
    sequences = random_sequences(0)
    expected = [(h.removeprefix("raw:"), x, t) for h, x, t in flat(sequences)]
    assert sorted(read(clusters(sequences)).rows) == sorted(expected)
    found = read(clusters(sequences).replace("phrase\t2\n", "phrase\n"), on_bad_row="skip")
    assert sorted(found.rows) == sorted(row for row in expected if row[0] != "2")


def test_netinf_may_lack_its_nodes_quote_a_name_or_have_an_empty_cascade(read):
    assert read("0,1,7,2\n7,3,0,4\n", format="netinf").rows[:2] == [("raw:1", "0", 1), ("raw:1", "7", 2)]
    found = read('0,"A, ""B"" Inc"\n1,b\n\n5;0,1,1,2\n6;\n')
    assert found.rows == [("5", 'A, "B" Inc', 1), ("5", "b", 2)] and list(found.windows) == ["5", "6"]


def test_a_list_of_nodes_is_never_taken_for_cascades(read, refusal):
    nodes, cascades = "0,10\n1,11\n2,12\n", "0,1,1,2\n0,1,1,2,2,3\n0,1,2,2,1,3\n"
    assert read(f"{nodes}\n{cascades}".replace(",", "\t")).rows[0] == ("raw:1", "10", 1)
    assert read("0;a\n1;b\n\n0;1,5;1;2\n", format="netinf").times == [1.5, 2]
    assert "blank line" in refusal(nodes + cascades, format="netinf")
    assert refusal(nodes + cascades) and refusal(f"{nodes}\n{cascades}".replace(",", " "))


def test_a_table_is_not_taken_for_cascades(read, refusal):
    assert read("seq;user;time\n1,5;2,5;3,5\n1,5;2,5;4,5\n").rows[0] == ("1,5", "2,5", 3.5)
    for mark in ", ":
        edges = "".join(f"{n} {n + 1} 1 {100 + n}\n" for n in range(9)) + "1 2 1 200 5 300\n"
        assert "no header" in refusal(edges.replace(" ", mark))


def test_what_is_assumed_of_cascades_is_said(read):
    assert read("New York 1,Los Angeles 2\n").rows == [("raw:1", "New York", 1), ("raw:1", "Los Angeles", 2)]
    assert "'New York 1' is taken for a title" in read("New York 1\nOhio 3,Utah 4\n").warnings
    pairs = [(100 + n, n * 7 % 10) for n in range(30)]
    assert "time comes first" in read(lines([pairs], ",", " ")).warnings
    assert not read(lines([[pair[::-1] for pair in pairs]], ",", " ")).warnings


def test_a_field_inside_a_json_object_can_be_named(read, refusal):
    record = '{"topic": "a", "user": {"id": 7, "name": "ann"}, "time": 1}'
    assert "--entity-col 'user.id'" in refusal(record)
    assert read(record, entity_col="user.name").rows == [("a", "ann", 1)]
    assert read('{"seq": 1, "user": 2, "time": 3, "tags": [{"a": 1}]}').rows == [("1", "2", 3)]


def test_sequences_with_only_a_position_never_merge(read, tmp_path, monkeypatch):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "train.txt").write_text("x,1 y,2\n")
    assert list(read([tmp_path / "a", tmp_path / "b"]).windows) == ["a/train.txt:1", "b/train.txt:1"]
    monkeypatch.chdir(tmp_path / "a")
    assert list(read(["train.txt", "../b/train.txt"]).windows) == ["a/train.txt:1", "b/train.txt:1"]
    one = json.dumps({"seq_idx": 0, "type_event": [1], "time_since_start": [2]})
    assert list(read(zipped(a=one, b=one + one, README="Hello")).windows) == [
        "raw/a:0",
        "raw/b:0",
        "raw/b:0#2",
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,1 b,2\nc,1 d e,3\na,1 b,2\n", "line 2: 'd' is not `entity,time`"),
        ("a,1 b,2\nc,1,d,2 e,3\na,1 b,2\n", "line 2: 'c,1,d,2' is not `entity,time`"),
        ("a 1,b 2\nc 1 d 2,e 3\na 1,New York 2\na 1,b 2\na 1,b 2\n", "line 2: 'c 1 d 2' is not"),
        ("1 1 2 2\n1 1 2 2 3 3\n" * 4 + "1 2 2\n", "line 9: '1 2 2' is not pairs"),
        ("1,1,2,2\n1,1,2,2,3,3\n" * 4 + "1,,,2\n", "line 9: '1,,,2' is not pairs"),
        ('{"data": [{"seq": 1, "user": 2, "time": 3}, {"seq": 1, "user": 2}]}', "record 2: the time"),
        ("0,a\n1,b\n\n0,1,1,2\n0,1,5,2\n", "line 5: the node '5' is not in the list"),
        ("0,a\n1,b\n\n0,1,1,2\n0,1,1\n", "line 5: '0,1,1' is not pairs"),
        ("P\thttp://a\nT\t2008-08-01\nQ\tx\n\nT\t2008-08-02\nQ\ty\n", "line 6: 'Q\\ty' has no P line"),
        ('{"seq": 1, "user": 2, "time": 3}\n{"seq": 1,\n{"seq": 1, "user": 2, "time": 4}', "line 2"),
        (
            '{"seq": 1, "user": 2, "time": 3}\n{"seq": 1, "user": [2], "time": 3}',
            "line 2: 'user' holds a list",
        ),
        ('{"type_event": [1], "time_since_start": [1]}\n{"type_event": []}', "line 2: `type_event` and"),
        (workbook(a=[COLUMNS, ["a", "x", 1], [], ["a", "x", "#N/A"]]), "row 4: the time '#N/A'"),
        (parquet(pa.table([[1, 2], [1, None], [1, 2]], COLUMNS)), "row 2: the entity is empty"),
    ],
    ids=lambda value: repr(value[: 16 if isinstance(value, str) else 2]),  # archives hold the time
)
def test_bad_rows_of_each_format(read, refusal, content, words):
    assert words in refusal(content)
    assert read(content, on_bad_row="skip").summary.skipped_rows == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *((pickle.dumps({"train": []}, protocol), "can run any code") for protocol in (0, 2, 5)),
        (gzip.compress(pickle.dumps([])), "pickle"),
        *((pack(TABLE * 50)[:-9], "cut short") for pack in PACKERS),
        (zipped(a=TABLE)[:-9], "cut short"),
        (tarred(a=TABLE, b=TABLE)[:1024], "cut short"),
        (b"0,a\n1,b\n2,c\n\n0,1\n1,2\n", "this is a network"),
        (parquet(pa.table([[1]] * 3, COLUMNS))[:-9], "cut short"),
        (parquet(pa.table([[[1]]] * 3, COLUMNS)), "cannot be the sequence"),
        (zipped(mimetype="a sheet of another kind"), "Excel workbook"),
        (workbook(a=[COLUMNS, [1, 2, 3]], b=[COLUMNS, [1, 2, 3]]), "--sheet with one of 'a', 'b'"),
        (random.Random(0).randbytes(999), "neither text nor"),
        (b"<!DOCTYPE html><p>Not found", "HTML"),
        (b'[{"seq": 1, "user": 2, "time": 3}', "never ends"),
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
    ],
    ids=lambda value: repr(value[: 12 if isinstance(value, str) else 2]),  # archives hold the time
)
def test_files_that_cannot_be_read_say_why(refusal, content, words):
    assert words in refusal(content)


def test_each_limit_is_named(refusal, monkeypatch):
    assert "limit of 100 levels" in refusal('{"a": ' + "[" * 101 + "]" * 101 + "}")
    assert "limit of 100 levels" in refusal("[" * 100_000)
    assert "limit of 20,000" in refusal("a," * 20_001 + "\n" + "1," * 20_001)
    assert "limit of 3 layers" in refusal(gzip.compress(gzip.compress(zipped(a=gzip.compress(TABLE)))))
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", 1000)
    for pack in (bz2.compress, lambda raw: zipped(a=raw)):
        assert "limit of 500 times" in refusal(pack(TABLE + b"\n" * 10**6))
    monkeypatch.setattr(limits, "ENTITIES", 1)
    assert "limit of 1 entities" in refusal(TABLE + b"a,y,2\n")
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    monkeypatch.setattr(raw_files, "CHUNK_BYTES", 100)
    assert "longer than the limit of 1.0 kB" in refusal(b"a,1 " * 1000)
    assert "longer than the limit of 1.0 kB" in refusal('{"a": "' + "b" * 5000)


def test_a_root_with_no_time_is_not_joined_to_the_first_name(read):
    found = read("0 5 10,7 20,\n3 4 15,5 30,\n")
    assert [row[1:] for row in found.rows] == [("5", 10), ("7", 20), ("4", 15), ("5", 30)]
    assert "root that has no time" in found.warnings


def test_a_sheet_keeps_dates_and_whole_numbers(read):
    rows = [COLUMNS, [7.0, 12, datetime(1970, 1, 2)], [7, "007", datetime(1970, 1, 2, 0, 1)]]
    found = read(workbook(a=[COLUMNS, [1, 2, 3]], b=rows), sheet="B")
    assert found.rows == [("7", "12", 86400), ("7", "007", 86460)] and found.events.dates


def test_a_folder_of_parquet_may_keep_a_column_in_its_names(read, tmp_path):
    table = pa.table(
        [["a b", "c"], [5, 6], pa.array([1500, 2000], pa.timestamp("ms", "Asia/Tokyo"))], COLUMNS
    )
    pq.write_to_dataset(table, tmp_path / "folder", partition_cols=["sequence"])
    (tmp_path / "folder" / "_SUCCESS").write_text("done")
    assert read(tmp_path / "folder").rows == [("a b", "5", 1.5), ("c", "6", 2)]
    assert read(tarred(**{"sequence=c/0": parquet(table[1:].drop_columns("sequence"))})).rows == [
        ("c", "6", 2)
    ]


def test_a_folder_for_each_day_does_not_rival_the_time_inside(read):
    content = zipped(**{"date=1970-01-01/0": parquet(pa.table({"seq": [1], "user": [2], "ts": [3]}))})
    assert read(content).rows == [("1", "2", 3)]
    assert read(content, sequence_col="date").rows == [("1970-01-01", "2", 3)]


def test_a_folder_of_event_tables_keeps_windows_and_unit(read, tmp_path):
    (tmp_path / "nights").mkdir()
    for name, end in (("a", 5), ("b", 9)):
        text = f"sequence,entity,time,start,end\n{name},x,1,0,{end}\n{name}-empty,,,2,3\n"
        read(text, time_unit="days").events.save(tmp_path / "nights" / f"{name}.parquet")
    events = read_events(tmp_path / "nights")
    assert events.sequence_names.to_pylist() == ["a", "a-empty", "b", "b-empty"]
    assert (events.end.tolist(), events.lengths().tolist()) == ([5, 3, 9, 3], [1, 0, 1, 0])
    assert events.time_unit == "days" and not events.window_inferred


@pytest.mark.parametrize("library", ["pyarrow", "pandas", "polars"])
def test_tables_in_memory(library):
    module = pytest.importorskip(library)
    times = np.array(["1970-01-03", "1970-01-02", "1970-01-02"], "datetime64[ms]")
    columns = {"sequence": [2.0, 2.0, 1.0], "entity": ["b", "007", "b"], "time": times}
    events = read_events(module.table(columns) if library == "pyarrow" else module.DataFrame(columns))
    assert events.sequence_names.to_pylist() == ["1", "2"] and events.entity_names.to_pylist() == ["b", "007"]
    assert events.time.tolist() == [86400, 86400, 172800] and events.entity.tolist() == [0, 1, 0]
    assert events.dates and events.window_inferred
