"""Which column of a table is the sequence, the entity and the time. A guess between two is never made."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Sequence

from ...errors import LazyMHPError, warn
from ..preprocess_options import NO_COLUMN, ROLES, PreprocessOptions
from ..text import limits
from ..text.texts import shown
from .rows import Reading

# For each role, the usual names and then those that count only if no usual one is there.
# Letter case, punctuation and an ending such as `_id` or `_name` are ignored.
_NAMES = {
    "sequence": (
        "sequence seq cascade session realization realisation trajectory episode targetsubreddit",
        "meme phrase quote hashtag topic thread story item url case conversation contagion cluster",
    ),
    "entity": (
        "entity user node actor author site website sourcesubreddit eventtype typeevent mark",
        "host domain account person member agent type dimension dim marker activity screen",
    ),
    "time": (
        "time timestamp ts t datetime date eventtime eventtimestamp eventdate unixtime unixts "
        "unixtimestamp epoch createdat createdutc occurredat postedat timesincestart",
        "created year day when seconds hours days infectiontime adoptiontime activationtime",
    ),
}
_ENDINGS = {"sequence": "id|idx|index|name|key", "entity": "id|idx|index|name|key"}
_ENDINGS["time"] = "utc|s|ms|us|ns|sec|seconds"
_PATTERNS = {
    role: [re.compile(f"(?:{names.replace(' ', '|')})s?(?:{_ENDINGS[role]})?") for names in tiers]
    for role, tiers in _NAMES.items()
}


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _candidates(role: str, header: Sequence[str]) -> list[int]:
    # A unit may follow in brackets, as in `Time (s)`.
    names = [plain(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name[:200])) for name in header]
    for pattern in _PATTERNS[role]:
        if found := [place for place, name in enumerate(names) if pattern.fullmatch(name)]:
            return found
    return []


def has_usual_name(role: str, header: Sequence[str]) -> bool:
    return bool(_candidates(role, header))


def _named(name: str, header: Sequence[str]) -> list[int]:
    exact = [place for place, other in enumerate(header) if other == name]
    loose = plain(name)
    return exact or [place for place, other in enumerate(header) if loose and plain(other[:200]) == loose]


def header_score(cells: Sequence[str], options: PreprocessOptions) -> int:
    """For how many of the three roles this row has a column name."""
    score = 0
    for role in ROLES[:3]:
        flag = options.column(role)
        score += bool(_named(flag, cells) if flag and not flag.isdecimal() else _candidates(role, cells))
    if score and options.lacks("entity"):
        # A catalogue needs neither an entity nor a sequence, so its mark's name counts instead.
        score = min(3, score + 1 + bool(_named(options.column("mark") or NO_COLUMN, cells)))
    return score


def check_width(width: int, label: str) -> None:
    if width > limits.COLUMNS:
        raise LazyMHPError(
            f"{label}: it has {width:,} columns, more than the limit of {limits.COLUMNS:,}. "
            "Export only the sequence, the entity and the time."
        )


def choose_columns(
    reading: Reading,
    header: Sequence[str] | None,
    first_rows: Sequence[Sequence[str]],
    kind: str,
    has_marks: Callable[[], bool] | None = None,
) -> dict[str, int]:
    """The position of each role's column, which it also notes in `reading`.

    `sequence` and `entity` are absent if the user says that there is only one. `clock` is the time of day, if
    that has a column of its own. `has_marks` says whether a column `mark` that no flag names can be used.
    """
    width = len(header) if header is not None else max(map(len, first_rows))
    check_width(width, reading.label)
    choice = _Choice(reading, header or [""] * width, first_rows, header is not None)
    chosen = choice.make(has_marks)
    reading.columns = {role: choice.title(place) for role, place in chosen.items()}
    if "clock" in chosen:
        reading.columns["time"] += f" + {reading.columns.pop('clock')}"
    reading.has_empty_sequences = "start" in chosen or "end" in chosen
    used = ", ".join(f"{role} = {title}" for role, title in reading.columns.items())
    single = "".join(f"one {role}, " for role in ROLES[:2] if role not in chosen)
    reading.description = f"{kind}; {single}{used}"
    return chosen


class _Choice:
    def __init__(
        self, reading: Reading, header: Sequence[str], first_rows: Sequence[Sequence[str]], has_header: bool
    ) -> None:
        self.label, self.options = reading.label, reading.options
        self.header, self.first_rows, self.has_header = header, first_rows, has_header

    def make(self, has_marks: Callable[[], bool] | None) -> dict[str, int]:
        flags = self.options.column_flags
        absent = {role for role in flags if role != "time" and self.options.lacks(role)}
        if _named(NO_COLUMN, self.header):
            absent.clear()
        chosen = {role: self.flagged(role, flag) for role, flag in flags.items() if role not in absent}
        main_columns = [chosen[role] for role in (*ROLES[:3], "mark") if role in chosen]
        if len(set(main_columns)) < len(main_columns):
            raise self.failure("two flags name the same column", "Give each its own.")
        names = ["" if place == chosen.get("mark") else name for place, name in enumerate(self.header)]
        ours = {role: _named(role, names) for role in ROLES}
        has_our_names = all(len(ours[role]) == 1 for role in {*ROLES[:3]} - ({"entity"} & absent))
        unasked = names.index("mark") if has_marks and "mark" in names and "mark" not in flags else None
        doubts = {}
        for role in ROLES[:3]:
            if role not in flags:
                found = ours[role] if has_our_names else _candidates(role, names)
                found = [place for place in found if place not in chosen.values()]
                if len(found) > 1 and unasked in found:  # `mark` is the entity only if nothing else is
                    found.remove(unasked)
                if role == "time":
                    found = self.without_clock(found, names)
                if len(found) == 1:
                    chosen[role] = found[0]
                elif found or role != "sequence" or "entity" not in absent:  # a catalogue is one sequence
                    doubts[role] = found
        if doubts:
            raise self.doubt(doubts)
        if (clock := self.clock_of(chosen)) is not None:
            chosen["clock"] = clock
        elif "time" not in flags:
            self.warn_of_finer_time(chosen)
        if has_our_names and all(ours[role] == [chosen.get(role)] for role in ("sequence", "time")):
            chosen |= {
                role: ours[role][0] for role in ("start", "end") if role not in flags and len(ours[role]) == 1
            }
        if has_marks and unasked is not None and unasked not in chosen.values() and has_marks():
            chosen["mark"] = unasked
        return {role: chosen[role] for role in (*ROLES, "clock") if role in chosen}

    def flagged(self, role: str, flag: str) -> int:
        if flag.isascii() and flag.isdecimal() and len(flag) < 9 and 1 <= int(flag) <= len(self.header):
            return int(flag) - 1
        found = _named(flag, self.header)
        if len(found) == 1:
            return found[0]
        cause = "more than one column has that name" if found else "there is no such column"
        fix = f"Give {'a name below, or ' * self.has_header}a number from 1 to {len(self.header)}."
        raise self.failure(f"--{role}-col {shlex.quote(flag)}: {cause}", fix)

    def holds(self, place: int, pattern: str) -> bool:
        cells = [row[place] for row in self.first_rows if place < len(row) and row[place]]
        return bool(cells) and all(re.fullmatch(pattern, cell[:100]) for cell in cells)

    def is_clock(self, place: int) -> bool:
        return self.holds(place, r"(?i)\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z|[+-][\d:]+)?")

    def is_day(self, place: int) -> bool:
        return self.holds(place, r"\w{1,4}[-/. ]+\w+[-/., ]+\d{1,4}")

    def without_clock(self, found: list[int], names: Sequence[str]) -> list[int]:
        """`date` beside `time` is no choice between two, if one holds the day and the other the hour."""
        if len(found) == 1 and self.is_clock(found[0]):
            found = _candidates("time", names)
        days = [place for place in found if self.is_day(place)]
        return days if len(found) == 2 and len(days) == 1 and any(map(self.is_clock, found)) else found

    def clock_of(self, chosen: dict[str, int]) -> int | None:
        day = chosen["time"]
        if not self.is_day(day) or (self.options.time_format or "").count("%") == 3:
            return None
        others = _candidates("time", self.header)
        if day + 1 < len(self.header) and not self.header[day + 1]:
            others.append(day + 1)
        clocks = [place for place in others if place not in chosen.values() and self.is_clock(place)]
        return clocks[0] if len(clocks) == 1 else None

    def warn_of_finer_time(self, chosen: dict[str, int]) -> None:
        """`day` is a usual name and `contact_time` is none, yet it is the likelier time."""
        if not re.fullmatch("(year|day|hour)s?", plain(self.header[chosen["time"]])):
            return
        for place, name in enumerate(self.header):
            if place not in chosen.values() and re.search("time|date", plain(name[:200])):
                warn(
                    f"{self.label}: the time is taken from {shown(self.title(chosen['time']))}, though "
                    f"{shown(name)} may be finer. Choose one with --time-col."
                )
                return

    def title(self, place: int) -> str:
        name = self.header[place]
        return (name if name.isprintable() and len(name) < 60 else shown(name)) or f"column {place + 1}"

    def doubt(self, doubts: dict[str, list[int]]) -> LazyMHPError:
        causes = [
            f"the {role} could be {' or '.join(shown(self.title(place)) for place in found[:5])}"
            for role, found in doubts.items()
            if found
        ]
        if missing := [role for role, found in doubts.items() if not found]:
            lack = "no column has a usual name for" if self.has_header else "there is no header to name"
            causes.append(f"{lack} the {' or the '.join(missing)}")
        flags = " ".join(f"--{role}-col C" for role in doubts)
        fix = f"Add {flags}, where C is {'a name or ' * self.has_header}a number counted from 1."
        if "sequence" in missing:
            fix += f" If all rows are one sequence, say --sequence-col {NO_COLUMN}."
        if "entity" in missing:
            fix += f" If all are of one entity, say --entity-col {NO_COLUMN}."
        if any(self.header[place] == "mark" for place in doubts.get("entity", ())):
            fix += " If 'mark' holds marks, say --mark-col mark."
        return self.failure(", and ".join(causes), fix)

    def failure(self, cause: str, fix: str) -> LazyMHPError:
        width = min(len(self.header), 12)
        numbers = [f"({place + 1})" for place in range(width)]
        rows = [numbers, *[self.header] * self.has_header, *self.first_rows[:3]]
        cells = [[_short(row[place]) if place < len(row) else "" for place in range(width)] for row in rows]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells]
        return LazyMHPError("\n  ".join([f"{self.label}: {cause}. {fix}", *lines]))


def _short(cell: str) -> str:
    cell = cell if len(cell) <= 24 else cell[:21] + "..."
    return "".join(letter if letter.isprintable() else " " for letter in cell)
