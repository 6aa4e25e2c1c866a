import random
from datetime import UTC, date, datetime, timedelta, timezone

import pytest

from lazymhp.data.preprocess_options import PreprocessOptions
from lazymhp.data.text import raw_files
from lazymhp.errors import SettingError

MONTHS = "January February March April May June July August September October November December"
FRENCH = "janv. févr. mars avr. mai juin juil. AOÛT sept. oct. nov. déc."
GERMAN = "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez"
ORDERS = ("%y", "%m", "%d"), ("%d", "%m", "%y")


def table(times):
    return "sequence\tentity\ttime\n" + "".join(f"{row:04}\ta\t{time}\n" for row, time in enumerate(times))


def month(t):
    return MONTHS.split()[t.month - 1]


def hour12(t):
    return f"{(t.hour - 1) % 12 + 1}:{t:%M:%S} {'PM' if t.hour >= 12 else 'AM'}"


SPELLINGS = {
    "ISO": lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    "ISO in UTC": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z",
    "ISO with an offset": lambda t: t.astimezone(timezone(timedelta(hours=-5, minutes=-30))).isoformat(),
    "ISO with and without": lambda t: t.isoformat() if t.day % 2 else f"{t:%Y-%m-%dT%H:%M:%S}",
    "ISO basic": lambda t: f"{t:%Y%m%dT%H%M%S}Z",
    "PostgreSQL": lambda t: f"{t + timedelta(hours=2):%Y-%m-%d %H:%M:%S}+02",
    "BigQuery": lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC",
    "year first": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "American": lambda t: f"{t.month}/{t.day}/{t.year} {hour12(t)}",
    "short year": lambda t: f"{t.month}/{t.day}/{t:%y %H:%M:%S}",
    "British": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "German": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "Dutch": lambda t: f"{t:%d-%m-%Y %H:%M:%S}",
    "Oracle": lambda t: f"{t:%d}-{month(t)[:3].upper()}-{t:%y %H:%M:%S}",
    "in words": lambda t: f"{month(t)} {t.day}, {t.year} {hour12(t)}",
    "mail": lambda t: f"Mon, {t.day} {month(t)[:3]} {t:%Y %H:%M:%S} GMT",
    "Twitter": lambda t: f"Wed {month(t)[:3]} {t:%d %H:%M:%S} +0000 {t.year}",
    "Apache": lambda t: f"{t:%d}/{month(t)[:3]}/{t:%Y:%H:%M:%S} +0000",
    "Excel's dashes": lambda t: f"{t:%m-%d-%y %H:%M:%S}",
    "Oracle's timestamp": lambda t: f"{t:%d}-{month(t)[:3]}-{t:%y} {hour12(t)}".replace(":", "."),
    "SQL Server": lambda t: f"{month(t)[:3]} {t.day:2} {t.year} {hour12(t)}".replace(" PM", ":000PM"),
    "JavaScript": lambda t: f"Wed {month(t)[:3]} {t:%d %Y %H:%M:%S} GMT+0000 (Greenwich Time)",
    "Java": lambda t: t.astimezone(timezone(timedelta(hours=1))).isoformat() + "[Europe/Paris]",
    "a named zone": lambda t: f"{t - timedelta(hours=8):%Y-%m-%d %H:%M:%S} PST",
    "Finnish": lambda t: f"{t.day}.{t.month}.{t.year} {t.hour}.{t:%M.%S}",
    "Mexican": lambda t: f"{t:%d/%m/%Y} {hour12(t)}".replace("AM", "a. m.").replace("PM", "p.\xa0m."),
    "Korean": lambda t: f"{t.year}. {t.month}. {t.day}. {'오후' if t.hour > 11 else '오전'} {hour12(t)[:-3]}",
    "French months": lambda t: f"{t.day} {FRENCH.split()[t.month - 1]} {t:%Y %H:%M:%S}",
    "German months": lambda t: f"{t.day}. {GERMAN.split()[t.month - 1]} {t:%y %H:%M:%S}",
    "exponent": lambda t: f"{t.timestamp():.10E}",
    "thousands": lambda t: f"{t.timestamp():,.1f}",
    "thousands with points": lambda t: f"{t.timestamp():,.1f}".translate(str.maketrans(",.", ".,")),
    "thousands with spaces": lambda t: f"{t.timestamp():,.0f}".replace(",", "\xa0"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_random_times_come_back_from_every_spelling(read, spelling):
    seconds = random.Random(spelling).sample(range(2 * 10**9), 200)
    instants = [datetime.fromtimestamp(second, UTC) for second in seconds]
    assert read(table(map(SPELLINGS[spelling], instants))).times == seconds


def test_the_order_of_day_and_month_comes_from_the_whole_column(read, refusal, monkeypatch):
    monkeypatch.setattr(raw_files, "CHUNK_BYTES", 64)
    early = ["01/02/1970"] * 20
    assert read(table([*early, "13/01/1970"])).times[0] == 31 * 86400
    assert read(table([*early, "01/13/1970"])).times[0] == 86400
    assert "line 2: '01/02/1970' is ambiguous" in refusal(table(early))
    assert read(table(early), time_format="day-first").times[0] == 31 * 86400
    assert "the column is day-first" in refusal(table(["13/01/1970", "14/01/1970", "01/13/1970"]))


def test_a_file_in_doubt_follows_the_files_beside_it(read, tmp_path):
    (tmp_path / "a").write_text(table(["01/02/1970"]))
    (tmp_path / "b").write_text(table(["13/02/1970"]))
    assert read([tmp_path / "a", tmp_path / "b"]).times == [31 * 86400, 43 * 86400]


def test_a_comma_that_could_mark_thousands_is_not_guessed(read, refusal):
    assert "--time-format decimal-comma" in refusal(table(["1,234", "7"]))
    assert read(table(["1,234", "7"]), time_format="decimal-comma").times == [1.234, 7]
    assert read(table(["1,234", "0,5"])).times == [1.234, 0.5]
    assert read(table(["1,234", "0.5"])).times == [1234, 0.5]


@pytest.mark.parametrize(
    "time",
    ["2023-02-29", "2024-02-30", "2024-13-01", "2024-01-01 25:00", "31/04/2024", "0000-00-00 00:00:00"],
)
def test_an_impossible_date_is_an_error(refusal, time):
    assert f"line 3: the time '{time}' is an impossible date" in refusal(table(["2024-01-01", time]))


@pytest.mark.parametrize(
    ("time_format", "time", "seconds"),
    [
        ("%Y%m%d", "19700102", 86400),
        (' \ufeff"%d/%m/%Y %H:%M" ', "02/01/1970 00:01", 86460),
        ("dd.mm.yyyy hh:mm", "02.01.1970 00:01", 86460),
        ("%d %B %y, %I %p %z", "2 JANUARY 70, 1 pm +0100", 86400 + 12 * 3600),
        ("%H:%M:%S.%f", "01:00:00.25", 3600.25),
        ("%Y-%j", "1970-032", 31 * 86400),
        ("%Y", "1691", datetime(1691, 1, 1, tzinfo=UTC).timestamp()),
        ("%d%m%Y", "1011970", 0),
        ("%F %T.%f%:z", "1970-01-01 01:00:02+01:00", 2),
        ("%F %R %Z", "1970-01-01 00:00 EST", 5 * 3600),
        ("yyyy-MM-dd'T'HH:mm:ss.SSS", "1970-01-01T00:01:02.500", 62.5),
        ("DD-MON-YYYY HH24:MI:SS", "01-JAN-1970 13:01:02", 13 * 3600 + 62),
        ("year first", "70/02/01 00:01", 31 * 86400 + 60),
        ("19%y-%m-%d 00:00", "1970-01-02 00:00", 86400),
        ("ISO", "1970-01-02", 86400),
        ("excel", "25570.5", 1.5 * 86400),
    ],
)
def test_time_formats(read, time_format, time, seconds):
    found = read(table([time]), time_format=time_format)
    assert found.times == [seconds] and found.events.dates and found.events.time_unit == "seconds"


@pytest.mark.parametrize("year", [1, 1500, 1677, 1900, 2263, 9999])
def test_far_years_do_not_wrap_round(read, year):
    assert read(table([f"{year:04}-01-02"])).times == [datetime(year, 1, 2, tzinfo=UTC).timestamp()]


def test_a_time_format_checks_dates_too(refusal):
    assert "impossible" in refusal(table(["30/02/2024"]), time_format="%d/%m/%Y")
    assert "does not match --time-format" in refusal(table(["2024"]), time_format="%d/%m/%Y")
    assert "does not match --time-format" in refusal(table(["2024+01"]), time_format="%Y+02")
    assert "known form" in refusal(table(["٢٠٢٤-01-31"]))
    assert "does not match --time-format" in refusal(table(["2024111"]), time_format="%Y%m%d")


def test_a_short_year_that_may_come_first_is_not_taken_for_the_day(read, refusal):
    days = [date(2024, 1, 1) + timedelta(day) for day in range(0, 90, 3)]
    seconds = [(day - date(1970, 1, 1)).days * 86400 for day in days]
    for mark in "/.-":
        first, last = ([f"{day:{mark.join(codes)}}" for day in days] for codes in ORDERS)
        assert "year-first" in refusal(table(first))
        assert "year-first" in refusal(table([*first, mark.join(["24", "02", "30"])]))
        assert read(table(first), time_format="year-first").times == seconds
        found = read(table(last), time_format="day-first" if mark == "-" else None)
        assert found.times == seconds and "two-digit" not in found.warnings
    assert "year-first" in refusal(table(["31-01-24", "01-02-24"]))
    assert "year-first" in refusal(table(["99/01/31"]))
    assert "year-first" in read(table(["24/01/05", "24/01/17"])).warnings
    assert "If it is 1950" in read(table(["1/31/50"])).warnings


def test_a_point_that_could_mark_thousands_is_judged_by_the_whole_column(read, monkeypatch):
    monkeypatch.setattr(raw_files, "CHUNK_BYTES", 64)
    early = ["1.000", "1.234"] * 10
    assert read(table([*early, "1.234.567"])).times[:2] == [1000, 1234]
    found = read(table(early))
    assert found.times[:2] == [1, 1.234] and "decimal" not in found.warnings
    assert "decimal-comma" in read(table([*early, "999"])).warnings
    assert "decimal-comma" in read(table(early).replace("\t", ";")).warnings
    assert "decimal" not in read(table([*early, "999", "0.5"]).replace("\t", ";")).warnings


def test_durations_are_read_on_request(read, refusal):
    times = ["0:00:01.5", "25:01:00", "1 days 00:00:02", "2 days, 0:00:00"]
    assert "--time-format duration" in refusal(table(times))
    found = read(table(times), time_format="duration", start="0:00:01")
    assert found.times == [1.5, 90060, 86402, 172800] and found.windows["0000"][0] == 1
    assert found.events.time_unit == "seconds" and not found.events.dates


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ("2024-01-31 10:00 CST", "Write the offset"),
        ("2024-01-31 10:05.30", "known form"),
        ("31 Smarch 2024", "known form"),
        ("Jan-24", "lacks its year or its day"),
        ("05:00.0", "hours or minutes"),
        ("#######", "narrow column"),
    ],
)
def test_a_spelling_that_is_not_read_gets_its_own_advice(refusal, time, words):
    assert words in refusal(table([time]))


@pytest.mark.parametrize(
    "options",
    [
        {"time_format": "%Y-%M-%d"},
        {"time_format": "%Q"},
        {"time_format": "nonsense"},
        {"time_unit": "fortnights"},
        {"encoding": "zip"},
        {"start": "nan"},
        {"start": 2, "end": 1},
        {"memory_limit": "1k"},
        {"min_entity_events": -1},
        {"given_first": "yes"},
        {"format": None},
        {"time_col": 1.5},
    ],
    ids=str,
)
def test_options_check_themselves(options):
    with pytest.raises(SettingError, match=next(iter(options)).replace("_", "-")):
        PreprocessOptions(**options)


@pytest.mark.parametrize(
    "stem", ["170000000000000000", "1700000000.00000000", "2024-01-01 00:00:00.00000000"]
)
def test_times_too_close_for_float64_become_ties_with_a_warning(read, stem):
    found = read(f"sequence,entity,time\na,x,{stem}1\na,y,{stem}2\n")
    assert found.times[0] == found.times[1] and "float64" in found.warnings
    assert "float64" not in read(f"sequence,entity,time\na,x,{stem}1\na,y,{stem}1\n").warnings


def test_start_and_end_are_read_on_the_clock_of_the_data(read, refusal):
    dates = table(["13/01/1970", "20/01/1970"])
    assert read(dates, start="02/01/1970", end=date(1970, 2, 1)).windows["0000"] == (86400, 31 * 86400)
    assert "write one" in refusal(dates, start=1970)
    assert read(table([30]), start="1970-01-02", time_unit="hours").windows["0000"] == (24, 30)
    assert "--time-unit" in refusal(table([30]), start="1970-01-02")
    assert "not a time" in refusal(dates, end="1970-02-30")


def test_dates_that_pass_for_numbers_are_pointed_out(read):
    assert "--time-format excel" in read(table([45000.5, 45020])).warnings
    assert "--time-format %Y%m%d." in read(table([20240131, 20240201])).warnings
