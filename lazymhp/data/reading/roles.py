"""Which column of a table is the sequence, the entity and the time. A guess between two is never made."""

import re
import shlex
from collections.abc import Callable, Sequence

from ...errors import LazyMHPError
from ...spelling import either, flag
from ..preprocess_options import NO_COLUMN, ROLES, PreprocessOptions
from ..text import limits
from ..text.strings import shown
from ..times.joining import has_time_of_day
from .columns import Columns
from .preview import Indices, Preview, bare_name, normalized
from .rows import NoEvents, Reading
from .time_columns import find_time, in_calendar_order, with_finer
from .unused_columns import warn_of_unused, window_columns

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


def _candidates(role: str, header: Sequence[str]) -> list[int]:
    """Return the indices of the columns that have a usual name for the role."""
    names = list(map(bare_name, header))
    for pattern in _PATTERNS[role]:
        if found := [index for index, name in enumerate(names) if pattern.fullmatch(name)]:
            return found
    return []


def has_usual_name(role: str, header: Sequence[str]) -> bool:
    return bool(_candidates(role, header))


def _named(name: str, header: Sequence[str]) -> list[int]:
    """Return the indices of the columns with this name: exactly if there are any, or else loosely."""
    exact = [index for index, other in enumerate(header) if other == name]
    loose = normalized(name)
    return exact or [
        index for index, other in enumerate(header) if loose and normalized(other[:200]) == loose
    ]


def header_score(cells: Sequence[str], options: PreprocessOptions) -> int:
    """Count the roles, of sequence, entity and time, for which this row has a column name."""
    score = 0
    for role in ROLES[:3]:
        given = options.column(role)
        if given and not re.fullmatch(r"[\d+]+", given):
            score += any(_named(name, cells) for name in (given, *given.split("+")))
        else:
            score += bool(_candidates(role, cells))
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
) -> Columns:
    """Choose the columns of each role, and record the choice in `reading`.

    `sequence` and `entity` are absent if the user says that there is only one. `kind` names the format in
    messages. `has_marks()` says whether a column `mark` that no option names can be used.
    """
    width = len(header) if header is not None else max(map(len, first_rows))
    check_width(width, reading.label)
    table = Preview(header or [""] * width, first_rows)
    chosen = _RoleChooser(reading, table).make(has_marks)
    reading.columns = {role: table.title(*indices) for role, indices in chosen.items()}
    reading.has_empty_sequences = "start" in chosen or "end" in chosen
    reading.is_nameless |= "sequence" not in chosen
    used = ", ".join(f"{role} = {title}" for role, title in reading.columns.items())
    single = "".join(f"one {role}, " for role in ROLES[:2] if role not in chosen)
    reading.description = f"{kind}; {single}{used}"
    return Columns(chosen, reading.options.time_format)


class _RoleChooser:
    """Gives columns their roles: first by the user's options, then by their names and content."""

    def __init__(self, reading: Reading, table: Preview) -> None:
        self.reading, self.options, self.table, self.header = reading, reading.options, table, table.header
        self.has_header = any(table.header)
        self.chosen: dict[str, Indices] = {}

    @property
    def free(self) -> list[int]:
        """The indices of the columns that have no role yet."""
        used = {index for indices in self.chosen.values() for index in indices}
        return [index for index in self.table.indices if index not in used]

    def make(self, has_marks: Callable[[], bool] | None) -> dict[str, Indices]:
        """Return the columns of each role, or fail if a needed role has no candidate or several."""
        flags, table, chosen = self.options.column_flags, self.table, self.chosen
        absent = {role for role in flags if role != "time" and self.options.lacks(role)}
        if _named(NO_COLUMN, self.header):
            absent.clear()
        chosen |= {role: self.flagged(role, given) for role, given in flags.items() if role not in absent}
        main_columns = [chosen[role] for role in (*ROLES[:3], "mark", "count") if role in chosen]
        if len(set(main_columns)) < len(main_columns):
            raise self.failure("two flags name the same column", "Give each its own.")
        names = ["" if (index,) == chosen.get("mark") else name for index, name in enumerate(self.header)]
        exact = {role: _named(role, names) for role in ROLES}
        has_exact_names = all(len(exact[role]) == 1 for role in {*ROLES[:3]} - ({"entity"} & absent))
        implicit_mark = names.index("mark") if has_marks and "mark" in names and "mark" not in flags else None
        undecided: dict[str, list[Indices]] = {}
        for role in (role for role in ROLES[:3] if role not in flags):
            candidates = exact[role] if has_exact_names else _candidates(role, names)
            named = [index for index in candidates if index in self.free]
            if len(named) > 1 and implicit_mark in named:  # `mark` is the entity only if nothing else is
                named.remove(implicit_mark)
            found: list[Indices] = self.times(named) if role == "time" else [(index,) for index in named]
            if len(found) == 1:
                chosen[role] = found[0]
            elif found or role != "sequence" or "entity" not in absent:  # a catalogue is one sequence
                undecided[role] = found
        if undecided:
            raise self.undecided_error(undecided)
        chosen["time"] = with_finer(
            table, chosen["time"], self.free, has_time_of_day(self.options.time_format)
        )
        if has_exact_names and all(tuple(exact[role]) == chosen.get(role) for role in ("sequence", "time")):
            bounds = (role for role in ("start", "end") if role not in flags and len(exact[role]) == 1)
            chosen |= {role: (exact[role][0],) for role in bounds}
        chosen |= window_columns(table, chosen, self.free, self.reading)
        if has_marks and implicit_mark in self.free and has_marks():
            chosen["mark"] = (implicit_mark or 0,)
        warn_of_unused(table, chosen, self.free, self.reading)
        return {role: chosen[role] for role in ROLES if role in chosen}

    def times(self, named: list[int]) -> list[Indices]:
        if len(self.header) == 1:
            return [(0,)]
        # Beside a column `time` that holds only the time of day, the date may be in `date`.
        if len(named) == 1 and self.table.holds(named[0], r"\d\d?:\d\d.*"):
            named = [index for index in _candidates("time", self.header) if index in self.free]
        return find_time(self.table, named, self.free)

    def flagged(self, role: str, given: str) -> Indices:
        """Return the columns that an option names. `A+B` is two, unless a header has that very name."""
        is_whole = role in ("mark", "count") or given in self.header or "+" not in given.strip("+")
        names = [given] if is_whole else given.split("+")
        indices = tuple(self.column(role, given, name.strip()) for name in names)
        may_reorder = role == "time" and not self.options.time_format
        return in_calendar_order(self.table, indices) if may_reorder else indices

    def column(self, role: str, given: str, name: str) -> int:
        if name.isascii() and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        found = _named(name, self.header)
        if len(found) == 1:
            return found[0]
        cause = "more than one column has that name" if found else "there is no such column"
        fix = f"Give {'a name below, or ' * self.has_header}a number from 1 to {len(self.header)}."
        option = flag(f"{role}_col", given, typed=shlex.quote(given))
        raise self.failure(f"{option}: {cause}" + f" ({shown(name)})" * (name != given), fix)

    def undecided_error(self, undecided: dict[str, list[Indices]]) -> LazyMHPError:
        causes = [
            f"the {role} could be {' or '.join(shown(self.table.title(*indices)) for indices in found[:5])}"
            for role, found in undecided.items()
            if found
        ]
        if missing := [role for role, found in undecided.items() if not found]:
            lack = "no column has a usual name for" if self.has_header else "there is no header to name"
            causes.append(f"{lack} the {' or the '.join(missing)}")
        flags = either(" ", ", ").join(flag(f"{role}_col", ..., typed="C") for role in undecided)
        fix = f"Add {flags}, with {'a name or ' * self.has_header}a number counted from 1."
        if "sequence" in missing:
            fix += f" If all rows are one sequence, say {flag('sequence_col', NO_COLUMN)}."
        if "entity" in missing:
            fix += f" If all are of one entity, say {flag('entity_col', NO_COLUMN)}."
        if any(self.header[indices[0]] == "mark" for indices in undecided.get("entity", ())):
            fix += f" If 'mark' holds marks, say {flag('mark_col', 'mark')}."
        if len(undecided.get("time", ())) > 1:
            fix += " A+B joins a date and a time of day."
        return self.failure(", and ".join(causes), fix)

    def failure(self, cause: str, fix: str) -> LazyMHPError:
        return NoEvents("\n  ".join([f"{self.reading.label}: {cause}. {fix}", *self.table.picture()]))
