"""The shapes of police records, quakes, server logs, trades and process logs."""

import json
import random
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import lazymhp

CASES = Path(__file__).parents[1] / "cases"
ONE = {"sequence_col": "none"}
# The flags, then events, sequences and entities, the first and last time, and words of a warning.
READINGS = [
    (
        "named-clock.csv",
        ONE | {"entity_col": "WARD", "time_col": "REPORT_DATE"},
        (6, 1, 3, 1615709700, 1616284500),
        "",
    ),
    ("day-first.csv", ONE | {"time_format": "%d/%m/%Y"}, (6, 1, 3, 1617437700, 1618012500), ""),
    (
        "compact-date.csv",
        ONE | {"entity_col": "Kind", "time_col": "Date+Time", "time_format": "%y%m%d %H%M%S"},
        (5, 1, 3, 1615766330, 1615803300),
        "",
    ),
    ("compact-date.csv", ONE | {"entity_col": "Kind", "time_col": "Time"}, (5, 1, 3), "--time-col Date+Time"),
    ("date-parts.csv", ONE | {"entity_col": "zone"}, (5, 1, 2, 1577679002.5, 1580926833.1), ""),
    (
        "date-parts.csv",
        ONE | {"entity_col": "zone", "time_col": "year"},
        (5, 1, 2),
        "year+month+day+hour+minute+second",
    ),
    ("counts.csv", {}, (6, 1, 2), "--count-col count"),
    ("counts.csv", {"count_col": "count"}, (9, 1, 2, 1, 5), "tied"),
    ("windows.csv", {}, (4, 2, 2), ""),
    ("unequal-lengths.jsonl", {}, (199, 8, 2), "--end last"),
    ("unequal-lengths.jsonl", {"end": "last"}, (199, 8, 2), ""),
    ("numeric-mark.csv", {}, (6, 1, 6), "--mark-col mark"),
    ("numeric-mark.csv", {"entity_col": "none", "mark_col": "mark"}, (6, 1, 1), ""),
    ("ties.csv", {}, (8, 1, 2), "88% of the events are tied"),
    ("times-only.txt", ONE | {"entity_col": "none"}, (5, 1, 1, 1700000012, 1700004190), ""),
    ("more-cells.csv", {}, (4, 2, 3, 0, 47), ""),
    (
        "access.log",
        {"sequence_col": 1, "entity_col": 6, "time_col": 4},
        (4, 2, 3, 1615706102, 1616914830),
        "",
    ),
    ("mixed.tar.gz", {"sequence_col": "device", "entity_col": "alarm"}, (3, 2, 2, 5, 14), "graph.npy"),
    ("process-log.csv", {}, (3, 2, 2), ""),
    ("log.xes", {}, (2, 1, 2), ""),
    ("order-book.csv", ONE | {"entity_col": "2+6", "time_col": 1, "time_unit": "seconds"}, (5, 1, 4), ""),
]


@pytest.mark.parametrize(("name", "flags", "expected", "words"), READINGS)
def test_each_case_has_its_right_reading(read, name, flags, expected, words):
    found = read(CASES / name, **flags)
    summary = found.summary
    assert (summary.events, summary.sequences, summary.entities, summary.first_time, summary.last_time)[
        : len(expected)
    ] == expected
    assert words in found.warnings if words else found.warnings == ""


def test_windows_come_from_start_and_end_only_if_they_hold_through_each_sequence(read):
    assert read(CASES / "windows.csv").windows == {"r1": (0, 10), "r2": (0, 100)}
    found = read("session,user,time,start,end\na,x,1,0,2\na,y,5,4,6\n")
    assert (found.windows, found.warnings) == ({"a": (1, 5)}, "")
    assert "--end-col t_end" in read("session,user,time,t_end\na,x,1,9\na,y,5,9\n").warnings


DAYS = [
    "%Y-%m-%d",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%Y%m%d",
    "%m/%d/%Y 12:00:00 AM",
    "%Y-%m-%dT00:00:00.000",
    "%B %d %Y",
]
CLOCKS = {"%H:%M:%S": 1, "%-H:%M": 60, "%I:%M:%S %p": 1, "%H%M": 60, "%-H%M%S": 1, "%H.%M": 60}
HEADERS = ["date,time", "DATE OCC,TIME OCC", "CMPLNT_FR_DT,CMPLNT_FR_TM", "Datum,Uhrzeit", "Occurred,Clock"]


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_day_and_a_clock_in_any_spelling_are_joined(read, day, clock):
    rng, step = random.Random(day + clock), CLOCKS[clock]
    instants = [
        datetime(2021, 3, 14, tzinfo=UTC) + timedelta(seconds=step * rng.randrange(10**6 // step))
        for _ in range(20)
    ]
    header = rng.choice(HEADERS)
    text = f"site,{header}\n" + "".join(f"x,{instant.strftime(f'{day},{clock}')}\n" for instant in instants)
    found = read(text, **ONE, time_col=header.split(",")[0] if day == "%Y%m%d" else None)
    assert found.times == sorted(instant.timestamp() for instant in instants)


@pytest.mark.parametrize(
    ("header", "row", "flag"),
    [
        ("day,month,year,hour", "14,3,2021,8", None),
        ("day,month,year,hour", "14,3,2021,8", "day+month+year+hour"),
        ("Year,Mon,Day,Time", "2021,Mar,14,08:00", None),
        ("date,hour,minute", "2021-03-14,8,0", None),
        ("a,b,c", "2021-03-14,09:00,+01:00", "a+b+c"),
        ("start_date,start_time,end_date,end_time", "2021-03-14,08:00,2021-03-15,09:00", "start_date"),
        ("year,month,day,hour,minute,second", "2021,3,14,8,0,0.0E+00", None),
        ("date,time", "20210314.0,80000.0", "date+time"),
        ("a+b,a,b", "2021-03-14 08:00,1,2", "a+b"),
    ],
)
def test_other_ways_to_spread_a_time(read, header, row, flag):
    found = read(f"site,{header}\nx,{row}\n", **ONE, time_col=flag)
    assert (found.times, found.warnings) == ([1615708800], "")


def test_a_clock_that_is_not_plainly_the_date_s_is_named_and_not_joined(read):
    found = read("site,date,called,arrived,ended\nx,2021-03-14,08:00,08:10,2021-03-15\n", **ONE)
    assert found.times == [1615680000]
    assert "--time-col date+called" in found.warnings
    found = read("site,date,duration\nx,2021-03-14,00:10:00\n", **ONE)
    assert (found.times, found.warnings) == ([1615680000], "")


def test_typed_columns_and_json_join_too(read):
    frame = pd.DataFrame(
        {"site": ["x"], "date": pd.to_datetime(["2021-03-14"]), "time": [datetime(1, 1, 1, 8).time()]}
    )
    assert lazymhp.read_events(frame.assign(case="k")).time.tolist() == [1615708800]
    assert read('{"case": 1, "site": "x", "date": "2021-03-14", "time": "08:00"}').times == [1615708800]


def test_joined_names_never_merge(read):
    found = read("case,a,b,time\nk,x+y,z,1\nk,x,y+z,2\nk,x,,3\n", entity_col="a+b")
    assert [entity for _, entity, _ in found.rows] == ["x\\+y+z", "x+y\\+z", "x+"]
    assert "--entity-col type+side" in read("case,type,side,time\nk,add,buy,1\n").warnings


def test_a_count_of_zero_keeps_its_sequence_and_its_time_in_the_window(read):
    found = read("case,user,time,n\na,x,1,2.0\nb,y,7,0\n", count_col="n")
    assert (found.rows, found.windows) == ([("a", "x", 1)] * 2, {"a": (1, 7), "b": (1, 7)})


@pytest.mark.parametrize(
    ("count", "words"), [(10**12, "limit"), (-1, "whole"), (1.5, "whole"), ("", "whole"), ("1.000", "whole")]
)
def test_a_bad_count(refusal, count, words):
    assert words in refusal(f"case,user,time,n\na,x,1,{count}\n", count_col="n")


def test_a_server_log_with_referrers_and_agents(read):
    line = '192.0.2.1 - - [14/Mar/2021:08:15:0{} -0500] "GET /" 200 5 "-" "A (X11; B) (C, like D)"\n'
    assert read(line.format(1) + line.format(2), sequence_col=1, entity_col=7, time_col=4).times == [
        1615727701,
        1615727702,
    ]


@pytest.mark.parametrize("seed", range(5))
def test_every_new_format_gives_back_the_rows_that_were_written(read, tmp_path, seed):
    rng = random.Random(seed)
    sequences = [
        sorted((rng.randrange(10**9), rng.choice(["7", "Zoë", "a&b"])) for _ in range(rng.randint(2, 6)))
        for _ in range(4)
    ]
    rows = [[f"s{h}", entity, time] for h, own in enumerate(sequences) for time, entity in own]
    expected, numbers = [tuple(row) for row in rows], {"sequence_col": 1, "entity_col": 2, "time_col": 3}
    assert read("".join("::".join(map(str, row)) + "\n" for row in rows), **numbers).rows == expected
    assert read(json.dumps(rows, indent=rng.choice([None, 1])), **numbers).rows == expected
    assert read("\n".join(map(json.dumps, [["case", "user", "time"], *rows]))).rows == expected

    def attribute(key, value):
        return f'<string key="{key}" value="{value.replace("&", "&amp;")}"/>'

    def date(time):
        return datetime.fromtimestamp(time, UTC).isoformat()

    traces = (
        attribute("concept:name", f"s{h}")
        + "".join(
            f"<event>{attribute('concept:name', entity)}{attribute('time:timestamp', date(time))}</event>"
            for time, entity in own
        )
        for h, own in enumerate(sequences)
    )
    xes = "<log>" + "".join(f"<trace>{trace}</trace>" for trace in traces) + "</log>"
    assert read(xes.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))).rows == expected
    quakes = "".join(
        f"<event><origin><time><value>{date(time)}</value></time></origin></event>" for _, _, time in rows
    )
    assert read(f"<quakeml>{quakes}</quakeml>").times == sorted(time for _, _, time in rows)
    with zipfile.ZipFile(tmp_path / "pair.zip", "w") as archive:
        for name, part in (("time-train.txt", 0), ("event-train.txt", 1)):
            archive.writestr(
                name,
                "".join(
                    rng.choice(" ,\t").join(str(event[part]) for event in own) + "\n" for own in sequences
                ),
            )
        archive.extractall(tmp_path / "pair")
    for source in (tmp_path / "pair", tmp_path / "pair.zip", sorted((tmp_path / "pair").iterdir())):
        assert [row[1:] for row in read(source).rows] == [row[1:] for row in expected]


def test_a_pair_of_files_whose_lines_differ(refusal, tmp_path):
    (tmp_path / "events.txt").write_text("1 2\n3 4\n"), (tmp_path / "times.txt").write_text("0.5 1\n2\n")
    assert "line 2: it has 2 events" in refusal([tmp_path / "events.txt", tmp_path / "times.txt"])


@pytest.mark.parametrize(
    ("xml", "words"),
    [
        ('<!DOCTYPE log [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><log><trace>&b;</trace></log>', "DOCTYPE"),
        ("<log>" + "<a>" * 100_000, "nested deeper"),
        ("<log>\n<trace>", "line 2: not valid XML"),
        ('<?xml version="1.0"?><rss/>', "other than XES"),
    ],
    ids=["entities", "deep", "cut", "other"],
)
def test_bad_xml(refusal, xml, words):
    assert words in refusal(xml)


def test_an_archive_with_no_events_says_why(refusal, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.npy", b"\x93NUMPY"), archive.writestr("b.csv", "p,q,r\n1,2,3\n")
    assert "--time-col" in refusal(tmp_path / "a.zip")
