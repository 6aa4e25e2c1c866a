"""The time zone that a column of times carries, in its type or in its offsets."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_numpy
from ...system.zones import iana_zones, offset_name, standard_name, utc_offsets

_DAYLIGHT_SAVING = 3600  # seconds; offsets further apart are taken for different places
# Many zones share their rules. These well-known ones are tried first, and then all by the alphabet.
_PREFERRED = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Europe/Moscow", "America/New_York"),
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Halifax"),
    *("America/Mexico_City", "America/Sao_Paulo", "America/Santiago", "Asia/Jerusalem", "Asia/Tehran"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


class ZoneEvidence:
    """What the batches of one column show of its zone. Neither their order nor a repeat changes it."""

    def __init__(self) -> None:
        self.name: str | None = None  # from the column's type, or an event table's metadata
        # For each offset, the first and last instant of each day that had it, ascending.
        self.instants: dict[int, np.ndarray] = {}
        self.rules_out_zone = False  # a time is in UTC or has no offset, or the offsets are of several places
        self.has_naive_times = False  # dates without an offset

    def observe_name(self, zone: str) -> None:
        name = standard_name(zone)
        self.name = None if name == "UTC" else name

    def observe_offsets(self, seconds: np.ndarray, offsets: np.ndarray) -> None:
        """Take in Unix seconds, and the offset that each was written with: NaN for `Z` or none."""
        self.rules_out_zone |= bool(np.isnan(offsets).any())
        if self.rules_out_zone or len(offsets) == 0:
            return
        distinct = {offsets[0]} if np.ptp(offsets) == 0 else set(np.unique(offsets))
        if np.ptp([*distinct, *self.instants]) > _DAYLIGHT_SAVING:
            self.rules_out_zone = True
            return
        for offset in map(int, distinct):
            instants = np.sort(np.append(self.instants.get(offset, seconds[:0]), seconds[offsets == offset]))
            is_new_day = np.diff(instants // 86_400) != 0
            self.instants[offset] = instants[np.append(True, is_new_day) | np.append(is_new_day, True)]

    def observe_iso(self, seconds: np.ndarray, text: pa.Array) -> None:
        """Take in ISO 8601 times that each end in an offset or `Z`."""
        self.rules_out_zone |= text[0].as_py().endswith("Z")
        if not self.rules_out_zone:
            endings = pc.dictionary_encode(pc.utf8_slice_codeunits(text, -len("+00:00")))
            offsets = np.array([_final_offset(ending) for ending in endings.dictionary.to_pylist()])
            self.observe_offsets(seconds, offsets[to_numpy(endings.indices)])


def _final_offset(ending: str) -> float:
    found = re.search(r"([+-])(\d\d):?(\d\d)?$", ending)
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)) if found else np.nan


def carried_zone(columns: Sequence[ZoneEvidence]) -> str | None:
    """Return the one zone that fits the time columns of all inputs, or None if it is UTC or there is none."""
    if any(column.rules_out_zone or not (column.name or column.instants) for column in columns):
        return None
    names = {column.name for column in columns if column.name}
    seen = [pair for column in columns for pair in column.instants.items()]
    offsets = {offset for offset, _ in seen}
    if names:
        candidates = list(names) if len(names) == 1 else []
    elif len(offsets) == 1:
        return offset_name(min(offsets)) if any(offsets) else None
    else:
        candidates = [*_PREFERRED, *iana_zones()] if max(offsets) - min(offsets) <= _DAYLIGHT_SAVING else []
    # One instant for each offset rejects most zones, and is far quicker to check than many years.
    sample = list({offset: instants[:1] for offset, instants in seen}.items())
    return next((zone for zone in candidates if _agrees(zone, sample) and _agrees(zone, seen)), None)


def _agrees(zone: str, seen: list[tuple[int, np.ndarray]]) -> bool:
    for offset, instants in seen:
        changes, offsets = utc_offsets(zone, instants[0], instants[-1])
        if (offsets[np.searchsorted(changes, instants, "right")] != offset).any():
            return False
    return True
