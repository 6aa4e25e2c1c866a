"""Which rows of an input are bad, and why."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_numpy
from ...spelling import flag
from ...system.units import describe_time
from ..reading.rows import Reading, Rows
from ..text import limits
from ..text.strings import lengths, shown
from ..times.numerals import Times
from ..times.parsing import TimeParser, is_given
from .counts import explain_count
from .marks import MarkFormat


@dataclass
class InputState:
    """What the collector keeps for one input. `parsers` has one for each of time, start and end."""

    reading: Reading
    number: int
    parsers: dict[str, TimeParser]
    is_ambiguous: bool = False  # of how its times are spelled
    mark_format: MarkFormat = field(default_factory=MarkFormat)
    n_rows: int = 0


def check_rows(
    source: InputState,
    rows: Rows,
    times: dict[str, Times],
    mark: np.ndarray | None,
    counts: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Report each bad row for its first fault. Return two masks: the good rows, and the events.

    A row that is not an event stands for an empty sequence.
    """
    lines, is_good = to_numpy(rows["line"]), np.ones(len(rows), bool)

    def reject(is_bad: np.ndarray, explain: Callable[[int], str]) -> None:
        if is_bad.any():
            source.reading.reject(lines, is_bad & is_good, explain)
            is_good[is_bad] = False

    def check_name(role: str, is_needed: np.ndarray) -> None:
        sizes = lengths(rows[role])
        reject((sizes == 0) & is_needed, lambda _: f"the {role} is empty. Fill it in.")
        cause = f"is longer than the limit of {limits.NAME_BYTES:,} bytes for a name"
        fix = f"Check {flag(f'{role}_col')}."
        reject(sizes > limits.NAME_BYTES, lambda row: f"the {role} {shown(rows[role][row])} {cause}. {fix}")

    def check_time(role: str, is_needed: np.ndarray) -> None:
        parser = source.parsers[role]
        reject(np.isnan(times[role].values) & is_needed, lambda row: parser.explain(role, rows[role][row]))

    def check_order(early: str, late: str, fix: str) -> None:
        def explain(row: int) -> str:
            one = describe_time(times[early].values[row], source.parsers[early].gave_dates)
            other = describe_time(times[late].values[row], source.parsers[late].gave_dates)
            return f"the {early} {one} is after the window's {late}, {other}. {fix}"

        if early in times and late in times:
            reject(times[early].values > times[late].values, explain)

    def explain_mark(row: int) -> str:
        comma = " with a decimal comma" if source.mark_format.decimal_comma else ""
        return (
            f"the mark {shown(rows['mark'][row])} is not a finite number{comma}, as nearly all others are. "
            "Correct it, or empty the cell."
        )

    every, is_event = np.ones(len(rows), bool), np.ones(len(rows), bool)
    if source.reading.has_empty_sequences:
        is_event = (lengths(rows["entity"]) > 0) | is_given(rows["time"])
    check_name("sequence", every)
    check_name("entity", is_event)
    for role in times:
        check_time(role, is_event if role == "time" else every)
    check_order("start", "end", "A window cannot end before it starts: correct one of them.")
    check_order("time", "end", "Correct one of them.")
    if counts is not None:
        is_bad = ~(counts <= limits.COUNT) & is_event
        reject(is_bad, lambda row: f"the count {shown(rows['count'][row])} {explain_count(counts[row])}")
    if mark is not None:
        reject(np.isinf(mark) & is_event, explain_mark)
    elif source.reading.options.mark_col and "mark" in rows.schema.names and rows["mark"].type == pa.string():
        check_name("mark", ~every)
    return is_good, is_event
