"""Tables as people save them, their columns, and their bad rows."""

import random

import pytest
from fuzz_targets import check_cells

from lazymhp.data.stages import odd_names
from lazymhp.data.text import limits, raw_files
from lazymhp.data.text.decoding import read_text

CLEAN = "sequence,entity,time\n007,Zoë,1.5\n007,NA,2\n1e5,#tag,3\n"
ROWS = [("007", "Zoë", 1.5), ("007", "NA", 2.0), ("1e5", "#tag", 3.0)]
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    **{f"separated by {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "   ", " , ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "title": "Events of 2024, by user\n\n" + CLEAN,
    "details": "Exported,2024-01-31,\nRows,3,\n,,\n" + CLEAN,
    "groups of columns": "Who,,When\n" + CLEAN,
    "comments": "# made by a script, in 2024\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "commented header with spaces": "# " + CLEAN.replace(",", " "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": f"{HEADER}\n" + BODY.replace("\n", ",,\n"),
    "all quoted": '"' + CLEAN[:-1].replace(",", '", "').replace("\n", '"\n"') + '"',
    "usual names": "Cascade_ID,USER,Timestamp (s)\n" + BODY,
    "header again": CLEAN.replace("1e5", f"\ufeff{HEADER}\n1e5"),
    "row numbers of R": f"{HEADER}\n" + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.split(), 1)),
    "features under one name": f"{HEADER},features\n" + BODY.replace("\n", ",0,1,2,3\n"),
    "psql": " sequence | entity | time\n-----+-----+-----\n" + BODY.replace(",", " | ") + "(3 rows)\n",
    "Markdown": "".join(f"|{row}|\n" for row in [HEADER, "---,---,---", *BODY.split()]).replace(",", "|"),
    "saved as one column": '"' + CLEAN[:-1].replace("NA", '""NA""').replace("\n", '"\n"') + '"',
    "Spark's quotes": CLEAN.replace("\n", r',"a \"b\", c\\"' + "\n"),
    "printed by pandas": "".join(
        f"{n} {row}\n" for n, row in zip(["", 0, 1, 2], CLEAN.split(), strict=True)
    ).replace(",", " "),
    "Excel's short rows": f"{HEADER},note\n" + BODY.replace("\n", ",\n", 1),
    "a text with line breaks": CLEAN.replace("\n", ',"a, ""b""\nc,d,4,e"\n'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_reads_as_the_clean_one(read, monkeypatch, form):
    assert read(SAVED[form]).rows == ROWS
    monkeypatch.setattr(raw_files, "CHUNK_BYTES", 23)
    assert read(SAVED[form]).rows == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_configs_are_decoded_with_the_same_care(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "Zoë’s"\r\ndim = 5\r'.encode(encoding))
    assert read_text(tmp_path / "a.toml") == 'name = "Zoë’s"\ndim = 5\n'


def test_another_script_is_not_taken_for_windows_1252(read, refusal):
    content = CLEAN.replace("Zoë", "Ольга").encode("cp1251")
    assert "line 2" in refusal(content) and "--encoding" in refusal(content)
    assert read(content, encoding="cp1251").rows[0][1] == "Ольга"
    assert "line 2: the text is not utf-8" in refusal(content, encoding="utf8")


def test_one_stray_byte_leaves_the_rest_as_utf8(read):
    found = read(CLEAN.encode() + b"2,Ren\xe9e,4\n")
    assert found.rows == [*ROWS, ("2", "Renée", 4)] and "line 5: not UTF-8" in found.warnings


def test_stray_quotes_in_a_tsv_swallow_no_rows(read):
    rows = [("a", '"open', 1), ("a", "between", 2), ("a", 'close"', 3), ('"b', 'c"', 4), ("c", '"x" y', 5)]
    text = "sequence\tentity\ttime\n" + "".join(f"{h}\t{x}\t{t}\n" for h, x, t in rows)
    assert sorted(read(text).rows) == sorted(rows)


def test_names_that_we_quote_come_back(read):
    names = ["a\tb", "a\nb", "a\r\nb", '"', '"a"', "a\t1\nb", " a ", "\n"]
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    text = "sequence\tentity\ttime\n" + "".join(f"{name}\t{name}\t1\n" for name in quoted)
    assert read(text).rows == sorted((name, name, 1) for name in names)


def test_the_kernel_splits_as_its_slow_twin():
    draw = random.Random(0)
    for _ in range(1500):
        text = "".join(draw.choices('"""\\\\\t\t,,  \n\r#-ab', k=draw.randrange(40))) + "\n"
        check_cells(text, draw.choice("\t, "), draw.choice([0, 2, 3]), draw.choice([5, 100]))


def test_a_table_with_no_header_needs_numbers_and_loses_no_row(read, refusal):
    edges = "# Directed graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\tTime\n1 2 10\n3 2 11\n"
    assert "--sequence-col C --entity-col C" in refusal(edges) and "1    2    10" in refusal(edges)
    flags = {"sequence_col": 2, "entity_col": 1, "time_col": 3}
    assert read(edges, **flags).rows == [("2", "1", 10), ("2", "3", 11)]
    assert read("user,topic,1\nnode,story,2\n", **flags).rows == [("story", "node", 2), ("topic", "user", 1)]
    assert read("from,to,sent\n1,2,10\n", **flags).rows == [("2", "1", 10)]
    assert read("1::2::10\n", delimiter="::", **flags).rows == [("2", "1", 10)]
    assert read("1 2 1970-01-01 00:01:00\n", **flags).rows == [("2", "1", 60)]
    assert read("%%MatrixMarket matrix coordinate\n% by ann\n2 2 1\n1 2 10\n", **flags).rows == [
        ("2", "1", 10)
    ]
    assert read("%sym\n%2 2\n1 2 10\n1 2 11\n", **flags).times == [10, 11]
    assert "line 1: the time 'x'" in refusal("1,2,x\n1,2,3\n", **flags)
    assert "line 1" in refusal("1 2\n1 2 3\n4 5 6\n", **flags)


def test_a_short_row_never_borrows_a_cell_from_the_next(read):
    found = read("1,2,3\n4,5\n6,7\n8,9\n", sequence_col=1, entity_col=2, time_col=3, on_bad_row="skip")
    assert found.rows == [("1", "2", 3)] and found.summary.skipped_rows == 3


def test_a_row_may_end_early_only_where_others_leave_those_cells_empty(read, refusal):
    assert "line 3" in refusal(f"{HEADER},weight\na,x,1,5\na,2,5\n")
    assert "line 3: from here on, some rows end early" in read(f"{HEADER},note\na,x,1,\na,y,2\n").warnings


def test_a_second_header_in_another_order_is_never_skipped(refusal):
    for header in ("entity,sequence,time", "time,entity,sequence"):
        assert "line 5: the header comes again" in refusal(f"{CLEAN}{header}\n1,2,3\n", on_bad_row="skip")


def test_a_day_beside_a_finer_time_is_pointed_out(read):
    assert "'contact_time' may be finer" in read("seq,user,contact_time,day\na,x,20,1\n").warnings
    assert "--time-col contact_time" in read("seq,user,contact_time,day\na,x,20,1\n", time_col="day").warnings


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,\\N,1", "missing value"),
        ("#NAME?,x,1", "the sequence '#NAME?'"),
        ("1.23457E+17,x,1", "a spreadsheet has rounded"),
        ('a,"x,1\na,y,2\na,z",3', "stray quote"),
        ("a,7,1\na,7.0,2", "'7' is written with and without .0"),
        ("a,x,1\na,x\u200e,2", "invisible space"),
        ("".join(f"{n},x,{n}\n" for n in range(20)), "no sequence has two events"),
        ("".join(f"a,x,{(1285581740 + n) // (1 if n % 8 else 10)}\n" for n in range(80)), "(12% of all)"),
        ("".join(f"a,x,{(1285581740 + n) * (1 if n % 4 else 1000)}\n" for n in range(80)), "(25% of all)"),
    ],
    ids=lambda value: repr(value[: 14 if isinstance(value, str) else 2]),  # archives hold the time
)
def test_signs_of_damage_are_pointed_out(read, rows, words):
    assert words in read(f"{HEADER}\n{rows}").warnings
    assert not read(CLEAN).warnings


def test_a_lookalike_is_found_among_any_number_of_names(read, monkeypatch):
    monkeypatch.setattr(odd_names, "_NAMES_AT_ONCE", 2)
    rows = "".join(f"a,{name},{time}\n" for time, name in enumerate(["1.0", "2.0", "3.0", "4.0", "5.0", "5"]))
    assert "'5' is written with and without .0" in read(f"{HEADER}\n{rows}").warnings


def test_a_guess_between_two_columns_is_not_made(read, refusal):
    text = "cascade,user,node,timestamp\nc,ann,7,1\n"
    assert "could be 'user' or 'node'" in refusal(text) and "--entity-col" in refusal(text)
    found = read(text, entity_col="NODE")
    assert found.rows == [("c", "7", 1)]
    assert found.summary.inputs[0]["columns"] == {
        "sequence": "cascade",
        "entity": "node",
        "time": "timestamp",
    }
    assert "no such column" in refusal(text, entity_col="who")
    assert "the same column" in refusal(text, entity_col=2, sequence_col="user")


def test_data_is_one_sequence_only_if_the_user_says_so(read, refusal):
    assert "--sequence-col none" in refusal("user,time\nann,1\n")
    assert read("user,time\nann,1\n", sequence_col="none").rows == [("raw:1", "ann", 1)]


def test_a_date_and_its_hour_may_have_a_column_each(read):
    assert read("seq,user,date,time\nc,ann,1970-01-02,00:01:00\n").times == [86460]
    assert read("seq user time\nc ann 1970-01-02 00:01:00\n").times == [86460]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,b,soon", "the time 'soon' is not a number"),
        ("a,b,NaN", "'NaN' is not finite"),
        ("a,b,-inf", "'-inf' is not finite"),
        ("a,b,1e300", "too large"),
        ("a,b,", "the time is empty"),
        ("a,,1", "the entity is empty"),
        (",b,1", "the sequence is empty"),
        ("a,b", "has 2 cells"),
        ("a,b,1,5", "has 4 cells"),
        (f"a,{'b' * (limits.NAME_BYTES + 1)},1", "limit of 65,536 bytes"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_row_is_named_by_the_line_that_an_editor_shows(read, refusal, row, words):
    text = f'A title\r\n\r\n{HEADER}\r\n"two\r\nlines",b,1\r\n\r\n{row}\r\na,b,2\r\na,b,c,d,e\r\n'
    message = refusal(text)
    assert "raw, line 7: " in message and words in message and "--on-bad-row skip" in message
    found = read(text, on_bad_row="skip")
    assert (found.summary.events, found.summary.skipped_rows) == (2, 2)
    assert "line 7" in found.warnings and "line 9" in found.warnings


def test_skipping_counts_all_and_shows_a_few(read, refusal):
    found = read(CLEAN + "a,b,?\n" * 50, on_bad_row="skip")
    assert found.summary.skipped_rows == 50 and found.warnings.count("line ") == 5
    assert "every row is bad" in refusal(f"{HEADER}\na,b,?\n", on_bad_row="skip")
    assert "no events" in refusal(HEADER)
