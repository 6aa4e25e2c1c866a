from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lazymhp.errors import SettingError
from lazymhp.system.zones import check_zone, local_to_unix, utc_offsets

SPRING, AUTUMN = (datetime(2024, *day, 1, tzinfo=UTC).timestamp() for day in [(3, 31), (10, 27)])
ZONES = ["Europe/Dublin", "America/Recife", "Africa/Freetown", "Australia/Lord_Howe", "Pacific/Apia"]


def offsets_between(zone, first, last):
    return [part.tolist() for part in utc_offsets(zone, first, last)]


def test_the_changes_of_a_year():
    assert offsets_between("Europe/Berlin", SPRING - 0.5, AUTUMN) == [[SPRING, AUTUMN], [3600, 7200, 3600]]
    assert offsets_between("Europe/Berlin", SPRING, AUTUMN - 0.5) == [[], [7200]]
    assert offsets_between("-03:30", 0, 1e9) == [[], [-12600]]


def test_any_finite_range_works():
    assert offsets_between("Asia/Kolkata", 1e299, 1e300) == [[], [19800]]
    assert offsets_between("Etc/GMT+12", -1e300, -1e299) == [[], [-43200]]
    changes, offsets = utc_offsets("Asia/Kolkata", -1e300, 1e300)
    assert (len(offsets), offsets[-1]) == (len(changes) + 1, 19800)


@pytest.mark.parametrize("zone", ZONES)
def test_offsets_and_local_times_agree_with_datetime(zone):
    rules = ZoneInfo(zone)
    changes, offsets = utc_offsets(zone, -2e9, 3e9)
    instants = np.concatenate([changes - 1, changes, np.arange(-2e9, 3e9, 200_000)])
    expected = [datetime.fromtimestamp(instant, rules).utcoffset().total_seconds() for instant in instants]
    assert offsets[np.searchsorted(changes, instants, "right")].tolist() == expected
    local = np.concatenate(
        [changes + side + step for side in (offsets[1:], offsets[:-1]) for step in (-1, 0)]
    )
    clocks = [datetime.fromtimestamp(time, UTC).replace(tzinfo=rules) for time in local]
    unix, is_unclear = local_to_unix(zone, local)
    assert unix.tolist() == [clock.timestamp() for clock in clocks]
    assert is_unclear.tolist() == [clock.utcoffset() != clock.replace(fold=1).utcoffset() for clock in clocks]


@pytest.mark.parametrize(
    ("typed", "name"),
    [("europe/berlin", "Europe/Berlin"), ("+0530", "+05:30"), ("UTC-8", "-08:00"), ("Etc/UTC", "UTC")],
)
def test_a_zone_has_one_spelling(typed, name):
    assert check_zone(typed) == name


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("Europe/Berln", "mean Europe/Berlin"),
        ("los angeles", "mean America/Los_Angeles"),
        ("+25:00", "offset such as"),
        ("localtime", "IANA name"),
    ],
)
def test_an_unknown_zone_gets_advice(typed, advice):
    with pytest.raises(SettingError, match=f"unknown time zone.*{advice}"):
        check_zone(typed)
