"""Columns that no option names but that may matter: windows, counts, finer times and marks."""

from collections import defaultdict
from itertools import chain

from ...errors import warn
from ...spelling import either, flag
from ..text.strings import shown
from .preview import Indices, Preview
from .rows import Reading
from .time_columns import left_unused

_WINDOW = {
    "start": "(?:t|window|obs|observation)?(?:start|begin)(?:time)?",
    "end": "(?:t|window|obs|observation)?(?:end|stop)(?:time)?",
}
_COUNTS = (
    "(?:event|case|incident)?counts?|n|cnt|freq|frequency|cases|(?:n|num|numberof)(?:events|cases|incidents)"
)
_SIDES = "side|direction|buysell|bidask"


def window_columns(
    table: Preview, chosen: dict[str, Indices], free: list[int], reading: Reading
) -> dict[str, Indices]:
    """Return the columns that bound each sequence's window, from among the `free` (unused) ones.

    A start and an end are taken if both are constant within each sequence while its times differ. Weaker
    evidence gives only a warning.
    """
    found = {
        role: indices[0]
        for role, names in _WINDOW.items()
        if role not in reading.options.column_flags and len(indices := table.named(names, free)) == 1
    }
    last_used = max(chain(*chosen.values(), found.values()))
    rows = [row for row in table.rows if len(row) > last_used]

    def most_values(indices: Indices) -> int:
        values = defaultdict(set)
        for row in rows:
            values[*(row[at] for at in chosen.get("sequence", ()))].add(tuple(row[at] for at in indices))
        return max(map(len, values.values()), default=0)

    found = {role: at for role, at in found.items() if most_values((at,)) == 1 and table.holds(at, r".*\d.*")}
    if len(found) == 2 and most_values(chosen["time"]) > 1:
        return {role: (index,) for role, index in found.items()}
    if len(found) == 2 or (found and most_values(chosen["time"]) > 1):
        flags = either(" ", ", ").join(table.as_flag(role, index) for role, index in found.items())
        warn(
            f"{reading.label}: {shown(table.title(*found.values()))} is not used. If it bounds each "
            f"sequence's window, add {flags}."
        )
    return {}


def _is_fraction(cell: str) -> bool:
    return not cell.rstrip("0").rstrip(".,").lstrip("-0").isdecimal() and cell.strip("0.,") != ""


def warn_of_unused(table: Preview, chosen: dict[str, Indices], free: list[int], reading: Reading) -> None:
    """Warn where a `free` (unused) column, or the entity's values, suggest another choice of columns."""
    label, entity = reading.label, chosen.get("entity", ())
    if finer := left_unused(table, chosen["time"], free):
        unused = table.title(*(index for index in finer if index in free))
        warn(
            f"{label}: the time is taken from {shown(table.title(*chosen['time']))}, though {shown(unused)} "
            f"may be finer or complete it. If so, add {table.as_flag('time', *finer)}."
        )
    for index in table.named(_COUNTS, free) if reading.options.count_col is None else ():
        if table.holds(index, r"\d+([.,]0*)?") and set(table.cells(index)) != {"1"}:
            warn(
                f"{label}: each row is one event, whatever {shown(table.title(index))} says, and even if "
                f"that is 0. If it counts events, add {table.as_flag('count', index)}; if not, "
                f"{flag('count_col', 'none')}."
            )
    if len(entity) != 1:
        return
    cells = table.cells(entity[0])
    n_fractions = sum(map(_is_fraction, cells))
    is_varied_mark = table.name(entity[0]) == "mark" and len(set(cells)) > 25
    if table.holds(entity[0], r"-?\d*[.,]?\d+") and (n_fractions > len(cells) / 2 or is_varied_mark):
        warn(
            f"{label}: {shown(table.title(*entity))} holds measurements such as {shown(cells[0])}, and each "
            f"value becomes an entity. If they are marks, add {flag('entity_col', 'none')}"
            f"{either(' ', ', ')}{table.as_flag('mark', *entity)}."
        )
    elif table.named(".*(type|event|action|kind)", entity) and (sides := table.named(_SIDES, free)):
        warn(
            f"{label}: the entity is {shown(table.title(*entity))} alone, whatever its "
            f"{shown(table.title(sides[0]))}. To tell those apart, add "
            f"{table.as_flag('entity', *entity, sides[0])}."
        )
