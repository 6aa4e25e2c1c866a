"""Time zones: their names, and how far ahead of UTC they are at each instant.

A zone is an IANA name such as `Europe/Berlin`, or a fixed offset such as `+05:30`.
"""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import cache, lru_cache
from importlib.resources import files
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from ..errors import SettingError
from ..spelling import flag

_DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_SECOND = timedelta(seconds=1)
# The Unix seconds that `datetime` can show in any zone: the years 1 to 9999, less two days at each end.
_EARLIEST = -62_135_596_800 + 2 * _DAY
_LATEST = 253_402_300_800 - 2 * _DAY
# `zoneinfo` does not list a zone's changes, so they are found by probing. In the IANA database, two changes
# are nearly four days apart at the least (Freetown, 1939).
_PROBE_STEP = 3 * _DAY
_BLOCK = 128 * _PROBE_STEP  # the changes are cached in blocks of about a year
_CACHED_BLOCKS = 1 << 14  # more than all the years of one zone
_FIXED_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)
_UTC = re.compile(r"z|(?:etc/)?(?:utc|uct|gmt(?:[+-]?0)?|greenwich|universal|zulu)", re.IGNORECASE)


def check_zone(zone: object) -> str:
    """Return the zone in its standard spelling, or raise a `SettingError` that suggests a known one."""
    if (name := standard_name(zone)) is not None:
        return name
    typed = str(zone).strip().lower().replace(" ", "_")
    by_city = {key.rpartition("/")[2]: name for key, name in _iana_names().items()}
    spellings = by_city | _iana_names()
    guesses = get_close_matches(typed, spellings, n=1, cutoff=0.75)
    guess = f" Did you mean {spellings[guesses[0]]}?" if guesses else ""
    raise SettingError(
        f"{flag('time_zone', zone)}: unknown time zone.{guess} Give an IANA name such as America/New_York, "
        "or an offset such as +05:30."
    )


def standard_name(zone: object) -> str | None:
    """Return the zone's standard spelling, or None if it is unknown. Every name for UTC becomes `UTC`."""
    if not isinstance(zone, str):
        return None
    if found := _FIXED_OFFSET.fullmatch(zone):
        seconds = 3600 * int(found[2]) + 60 * int(found[3] or 0)
        return offset_name(-seconds if found[1] == "-" else seconds)
    return "UTC" if _UTC.fullmatch(zone) else _iana_names().get(zone.lower())


def offset_name(seconds: int) -> str:
    """Name the zone that is always so many seconds ahead of UTC, as in `+05:30`."""
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def iana_zones() -> list[str]:
    """Return the names of all IANA zones, in alphabetical order."""
    return list(_iana_names().values())


@cache
def _iana_names() -> dict[str, str]:
    # `zoneinfo.available_timezones` is slow, and gives other names on each machine, such as `localtime`.
    return {name.lower(): name for name in sorted(files("tzdata").joinpath("zones").read_text().split())}


@cache
def zone_rules(zone: str | None) -> tzinfo:
    """Return the zone as `datetime` takes it. None is UTC."""
    name = "UTC" if zone is None else check_zone(zone)
    if name[0] in "+-":
        offset = timedelta(hours=int(name[1:3]), minutes=int(name[4:]))
        return timezone(-offset if name[0] == "-" else offset)
    return UTC if name == "UTC" else ZoneInfo(name)


def utc_offsets(zone: str, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Return when the zone's offset from UTC changes between two Unix times, and the offsets.

    `changes` holds the Unix seconds c with first < c <= last, ascending. `offsets` is one longer, and holds
    the seconds ahead of UTC before, between and after them. Both are float64. The local time at the instant t
    is `t + offsets[np.searchsorted(changes, t, "right")]`. Outside the years 1 to 9999 nothing changes.
    """
    rules = zone_rules(zone)
    first, last = (math.floor(min(max(time, _EARLIEST), _LATEST)) for time in (first, last))
    blocks = range((first - _DAY) // _BLOCK, (last + _DAY) // _BLOCK + 1)
    found = [change for block in blocks for change in _changes_in(rules, block) if first < change[0] <= last]
    changes = [instant for instant, _ in found]
    offsets = [
        datetime.fromtimestamp(first, rules).utcoffset() or timedelta(),
        *(offset for _, offset in found),
    ]
    return np.array(changes, np.float64), np.array([offset.total_seconds() for offset in offsets])


@lru_cache(_CACHED_BLOCKS)
def _changes_in(rules: tzinfo, block: int) -> list[tuple[int, timedelta]]:
    """Find the Unix second and the new offset of each change in a block of local time.

    `zoneinfo` answers far quicker for a local time than for an instant. It gives the new offset from the end
    of the hour that is skipped or repeated, which is the instant of the change plus the larger offset.
    """
    start, end = max(block * _BLOCK, _EARLIEST - _DAY), min((block + 1) * _BLOCK, _LATEST + _DAY)
    probes = np.append(np.arange(start, end, _PROBE_STEP), end)
    offsets = map(rules.utcoffset, probes.astype("datetime64[s]").tolist())
    changes: list[tuple[int, timedelta]] = []
    for index, (old, new) in enumerate(pairwise(offsets)):
        if old != new and old is not None and new is not None:
            before, after = probes[index : index + 2].tolist()
            while after - before > 1:
                middle = (before + after) // 2
                is_old = rules.utcoffset(_EPOCH + _SECOND * middle) == old
                before, after = (middle, after) if is_old else (before, middle)
            changes.append((after - max(old, new) // _SECOND, new))
    return changes


def local_to_unix(zone: str, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert local times, in seconds since 1970 on the zone's clocks, to Unix seconds of the same type.

    Also mark the times that the clocks skip, or show twice. These take the offset from before the change, as
    in `datetime`. The times must be finite, and at least one.
    """
    changes, offsets = utc_offsets(zone, float(local.min()) - _DAY, float(local.max()) + _DAY)
    unclear_from = np.append(changes + np.minimum(offsets[:-1], offsets[1:]), np.inf)
    unclear_until = changes + np.maximum(offsets[:-1], offsets[1:])
    period = np.searchsorted(unclear_until, local, "right")
    return local - offsets.astype(local.dtype)[period], local >= unclear_from[period]
