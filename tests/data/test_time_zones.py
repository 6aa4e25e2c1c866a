import json
import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lazymhp
from lazymhp import LazyMHPError, read_events
from lazymhp.cluster.parts import read_part
from lazymhp.cluster.table_files import list_files
from lazymhp.files.inputs import Input
from lazymhp.training.inspection.term_inputs import find_term_inputs

BERLIN = "Europe/Berlin"
NOONS = [datetime(2024, 1, 15, 12), datetime(2024, 7, 15, 12)]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


BERLIN_NOONS = [utc(2024, 1, 15, 11), utc(2024, 7, 15, 10)]


def table(times):
    return "sequence\tentity\ttime\n" + "".join(f"{row:04}\ta\t{time}\n" for row, time in enumerate(times))


def year_in(zone):
    first = datetime(2024, 1, 1, tzinfo=UTC)
    return [(first + timedelta(hours=37 * step)).astimezone(ZoneInfo(zone)) for step in range(230)]


@pytest.mark.parametrize(
    ("times", "time_format"),
    [
        (["2024-01-15 12:00", "2024-07-15T12:00:00"], None),
        (["15.01.2024 12:00", "15 Jul 2024 12:00"], None),
        (["2024-01-15T11:00Z", "2024-07-15 12:00"], None),
        (["2024-01-15 06:00 EST", "2024-07-15 10:00 GMT"], None),
        (["2024-01-15T16:30+05:30", "2024-07-15T10:00+00:00"], None),
        (["2024-01-15T11:00Z", "2024-07-15T10:00Z"], "%Y-%m-%dT%H:%MZ"),
        ([45306.5, 45488.5], "excel"),
        (BERLIN_NOONS, "%s"),
    ],
)
def test_only_times_without_an_offset_are_local(read, times, time_format):
    found = read(table(times), time_zone=BERLIN, time_format=time_format)
    assert (found.times, found.events.time_zone) == (BERLIN_NOONS, BERLIN)


def test_numbers_keep_their_instant_and_need_a_unit(read, refusal):
    found = read(table(BERLIN_NOONS), time_zone="+05:30", time_unit="seconds", start="2024-01-15")
    assert (found.times, found.events.time_zone) == (BERLIN_NOONS, "+05:30")
    assert found.events.start[0] == utc(2024, 1, 14, 18, 30)
    assert "numbers of an unknown unit" in refusal(table([1, 2]), time_zone=BERLIN)


def test_windows_are_local(read):
    text = "sequence,entity,time,start,end\ns,a,2024-07-15T12:00+02:00,2024-01-15 12:00,2024-07-16\n"
    assert read(text, time_zone=BERLIN).windows["s"] == (BERLIN_NOONS[0], utc(2024, 7, 15, 22))
    assert read(text, time_zone=BERLIN, end="2024-07-15 13:00").windows["s"][1] == utc(2024, 7, 15, 11)
    assert "windows have none and are read as UTC" in read(text).warnings
    assert read(table(year_in(BERLIN)), start="2024-01-15 12:00").events.start[0] == BERLIN_NOONS[0]


def test_skipped_and_repeated_times_get_one_warning(read):
    times = ["2024-03-31 01:59", "2024-03-31 02:30", "2024-10-27 02:30", "2024-10-27 03:00"]
    found = read(table(times), time_zone=BERLIN)
    expected = [(3, 31, 0, 59), (3, 31, 1, 30), (10, 27, 0, 30), (10, 27, 2, 0)]
    assert found.times == [utc(2024, *parts) for parts in expected]
    assert found.warnings.count("skip this local time") == 1
    assert "line 3 (the first of 2 such rows)" in found.warnings


@pytest.mark.parametrize("spelling", ["{}", "{:%Y-%m-%dT%H:%M:%S%z}", "{:%a, %d %b %Y %H:%M:%S %z}"])
@pytest.mark.parametrize(
    ("zone", "taken"),
    [
        ("Europe/Paris", BERLIN),
        ("Europe/Lisbon", "Europe/London"),
        ("America/Toronto", "America/New_York"),
        ("Africa/Cairo", "Africa/Cairo"),
        ("Asia/Kolkata", "+05:30"),
        ("America/Phoenix", "-07:00"),
        ("UTC", None),
    ],
)
def test_offsets_give_a_zone(read, small_pieces, spelling, zone, taken):
    small_pieces(duckdb=False)
    found = read(table(spelling.format(time) for time in reversed(year_in(zone))))
    assert found.events.time_zone == found.summary.time_zone == taken
    assert sorted(found.times) == [time.timestamp() for time in year_in(zone)]


@pytest.mark.parametrize(
    "other", ["2024-07-01T12:00+01:00", "2024-07-01T12:00+09:00", "2024-07-01T12:00Z", "2024-07-01T12:00"]
)
def test_one_row_from_elsewhere_leaves_no_zone(read, other):
    assert read(table([*year_in(BERLIN), other])).events.time_zone is None


def test_timestamps_of_data_frames():
    def frame(times):
        return {"sequence": ["s", "s"], "entity": ["a", "b"], "time": times}

    aware = [time.replace(tzinfo=ZoneInfo("Europe/Paris")) for time in NOONS]
    for make in (pa.table, pd.DataFrame, pl.DataFrame):
        for times, given, zone in [
            (NOONS, BERLIN, BERLIN),
            (aware, None, "Europe/Paris"),
            (aware, "UTC", None),
        ]:
            events = read_events(make(frame(times)), time_zone=given)
            assert (events.time.tolist(), events.time_zone) == (BERLIN_NOONS, zone)
        assert read_events(make(frame([time.astimezone(UTC) for time in aware]))).time_zone is None


def test_the_zone_stays_with_the_events(read, tmp_path):
    events = read(table(year_in(BERLIN))).events
    events.save(path := tmp_path / "saved.parquet")
    description = json.loads(pq.read_metadata(path).metadata[b"lazymhp"])
    assert (description["format_version"], description["time_zone"]) == (1, BERLIN)
    kept = [
        events.select(events=events.time > events.time[3]),
        events.in_unit("days"),
        *lazymhp.split_events(events),
        read(path, min_entity_events=2).events,
        read_part(list_files(Input(str(path), "saved")), 0, 10, None).events,
        find_term_inputs(events),
    ]
    assert {one.time_zone for one in kept} == {BERLIN}
    replace(events, time_zone=None).save(other := tmp_path / "other.parquet")
    assert b"time_zone" not in pq.read_metadata(other).metadata[b"lazymhp"]
    assert "differ in their time zone" in read([path, other]).warnings
    with pytest.raises(LazyMHPError, match="`time_zone` is 'Mars'"):
        replace(events, time_zone="Mars")
    del vars(events)["time_zone"]  # as in a pickle of an earlier release
    assert pickle.loads(pickle.dumps(events)).in_unit("days").time_zone is None


def test_commands_follow_the_zone(command, tmp_path):
    rows = (f"{row % 3},{row % 5},{time}\n" for row, time in enumerate(year_in(BERLIN)))
    (tmp_path / "raw.csv").write_text("sequence,entity,time\n" + "".join(rows))
    assert f"Took the time zone {BERLIN}" in command("preprocess raw.csv -o berlin").stderr
    assert BERLIN in command("info berlin").stdout
    command("preprocess raw.csv --time-zone -05:00 -o other")
    train = "--dim 2 --epochs 5 -o m --checkpoint c --max-time 1e-9 --json"
    command(f"train berlin {train}")
    assert command(f"train berlin {train}").json["resumed_epochs"] == 1
    assert "comes from other data" in command(f"train other {train}").stderr
    assert "2024-07-15 10:00:00Z" in command("predict m berlin --at 2024-07-15T12:00").stdout
    assert "2024-07-15 17:00:00Z" in command("predict m other --at 2024-07-15T12:00").stdout
