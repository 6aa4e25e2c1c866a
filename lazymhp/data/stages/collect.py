"""The one path that every reader's rows take: times are read, names checked, and bad rows set aside."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from ...columns.arrays import text_array, to_arrow, to_numpy
from ...columns.numbering import Numbering
from ...errors import LazyMHPError, warn
from ...files.mark_column import mark_values
from ...spelling import flag
from ...system.units import describe_bytes
from ..preprocess_options import PreprocessOptions
from ..reading.rows import NoEvents, Reading, Rows
from ..text import limits
from ..text.scratch import Spool
from ..text.texts import pick, repeated
from ..times.numerals import Times
from ..times.parsing import Ambiguous, Clock, is_given
from .checks import OpenInput, check_rows
from .counts import read_counts, repeated_rows
from .marks import Marks, MarkSpelling, mark_numbers
from .names import Origins, without_unseen_spaces
from .sort_keys import NameKeys

NO_EVENT = -1  # the entity of the row that stands for an empty sequence
ONLY_ENTITY = "all"
_LINE_BITS = 40


class Collector:
    """Spools `sequence`, `time` and `entity` (as a number), and where a file has them:

    `lost_digits`, and the window `start` and `end` (NaN if not given) with the row's `place` in the inputs;
    and `mark`, with the row's `turn` if the first of duplicates must be found.
    """

    def __init__(self, options: PreprocessOptions, stack: ExitStack) -> None:
        self.options = options
        self.rows = stack.enter_context(Spool(options.memory_bytes / 10))
        # Rows that wait until it is known how their times are spelled, or what their marks are.
        self.waiting = stack.enter_context(Spool(options.memory_bytes / 10))
        self.waiting_sources: list[OpenInput] = []  # of each batch
        self.entities = Numbering()
        self.marks = Marks(by_content=options.mark_col is not None)
        self.sequence_keys, self.origins = NameKeys(), Origins()
        self.sources: list[OpenInput] = []
        self.columns = {"sequence", "time", "entity"}
        self.first_time, self.last_time = np.inf, -np.inf

    def read(
        self, reading: Reading, batches: Iterator[Rows], report: Callable[[], None] = lambda: None
    ) -> None:
        clocks = {role: Clock(self.options.time_format) for role in ("time", "start", "end")}
        source = OpenInput(reading, len(self.sources), clocks)
        self.sources.append(source)
        self.origins.make_distinct(reading)
        try:
            for rows in batches:
                self.offer(source, rows)
                report()
        except NoEvents:
            self.sources.pop()
            raise
        except LazyMHPError:
            reading.bad_rows.settle()  # an earlier bad row may be the cause
            raise
        finally:
            if isinstance(batches, Generator):
                batches.close()  # stops a thread that reads ahead
        reading.bad_rows.settle()

    def offer(self, source: OpenInput, rows: Rows) -> None:
        try:
            times = self.read_times(source, rows)
        except Ambiguous:
            source.is_in_doubt, times = True, None
        if "mark" in rows.schema.names:
            self.marks.see(rows, source.mark_spelling, source.reading)
        elif times is not None:
            self.add(source, rows, times)
            return
        self.waiting.append(rows)
        self.waiting_sources.append(source)

    def finish(self) -> None:
        """Read the rows that were in doubt. A file that never settles it follows the others."""
        clocks = [clock for source in self.sources for clock in source.clocks.values()]
        habits_of_times = [_habits(source.clocks.values(), "decimal_comma") for source in self.sources]
        in_doubt = [source for source in self.sources if source.is_in_doubt]
        for source in in_doubt:
            _follow(source, source.clocks.values())
        has_commas = True in _habits(clocks, "decimal_comma")
        for source in in_doubt:
            favoured = has_commas or source.reading.favours_decimal_comma
            for clock in source.clocks.values():
                if caution := clock.settle_points(favours_decimal_comma=favoured):
                    warn(f"{source.reading.label}: {caution}")
        for source in in_doubt:
            _follow(source, clocks)
        self.settle_marks(habits_of_times)
        for rows, source in zip(self.waiting.drain(), self.waiting_sources, strict=True):
            try:
                self.add(source, rows, self.read_times(source, rows))
            except Ambiguous as doubt:
                place = source.reading.place(rows["line"][doubt.row].as_py())
                raise LazyMHPError(f"{place}: {doubt.explanation}") from None
        for source in self.sources:
            _check_short_years(source)

    def settle_marks(self, shown_by_times: list[set[bool]]) -> None:
        """A file whose marks do not show their decimal mark follows its times, and then the other files."""
        self.marks.settle()
        if self.marks.names is None:
            spellings = (source.mark_spelling for source in self.sources)
            elsewhere = _habits(spellings, "decimal_comma").union(*shown_by_times)
            for source, own in zip(self.sources, shown_by_times, strict=True):
                source.mark_spelling.settle(own or elsewhere, source.reading)

    def read_times(self, source: OpenInput, rows: Rows) -> dict[str, Times]:
        """Every column is seen even if one is in doubt, since another may settle it."""
        times, doubts = {}, []
        for role in filter(rows.schema.names.__contains__, source.clocks):
            source.clocks[role].excel_days_missing = source.reading.excel_days_missing
            try:
                times[role] = source.clocks[role].read(rows[role])
            except Ambiguous as doubt:
                doubts.append(doubt)
        if doubts:
            raise doubts[0]
        return times

    def add(self, source: OpenInput, rows: Rows, times: dict[str, Times]) -> None:
        if "sequence" not in rows.schema.names:
            rows = rows.append_column("sequence", repeated(f"{source.reading.name}:1", len(rows)))
        if "entity" not in rows.schema.names:
            rows = rows.append_column("entity", _only_entity(rows, source.reading))
        for role in () if source.reading.is_ours else ("sequence", "entity"):
            rows = rows.set_column(rows.schema.get_field_index(role), role, without_unseen_spaces(rows[role]))
        counts = read_counts(rows["count"]) if "count" in rows.schema.names else None
        has_marks, mark = "mark" in rows.schema.names, None
        if has_marks and self.marks.names is None:
            mark = mark_numbers(rows["mark"], source.mark_spelling)
        is_good, is_event = check_rows(source, rows, times, mark, counts)
        source.reading.bad_rows.settle()
        if not is_good.any():
            return
        is_event &= is_good
        is_watched = is_event  # a count of 0 shows that its time was observed
        if counts is not None:
            is_event = is_event & (counts > 0)
        entity = np.full(len(rows), NO_EVENT, np.int32)
        entity[is_event] = self.entities.number(pick(rows["entity"], is_event))
        if has_marks and mark is None:
            mark = mark_values(rows["mark"], self.marks.names)
        self.check_names(source.reading.label)
        time = times["time"].values
        self.first_time = min(self.first_time, time.min(where=is_watched, initial=np.inf))
        self.last_time = max(self.last_time, time.max(where=is_watched, initial=-np.inf))
        if source.reading.is_nameless:
            self.origins.see(source.reading, time[is_event])
        columns = {"time": np.where(is_event, time, np.inf), "entity": entity}
        if (lost_digits := times["time"].lost_digits) is not None:
            columns["lost_digits"] = lost_digits
        if len(times) > 1:
            for role in ("start", "end"):
                columns[role] = times[role].values if role in times else np.full(len(rows), np.nan)
            columns["place"] = to_numpy(rows["line"]) + (source.number << _LINE_BITS)
        if mark is not None:
            columns["mark"] = mark
            if self.options.drop_duplicates:  # not its line, which JSON records can share
                columns["turn"] = self.rows.rows + np.cumsum(is_good)
        self.columns.update(columns)
        arrays = {name: to_arrow(values) for name, values in columns.items()}
        sequences = self.origins.kept_apart(source.reading, rows["sequence"])
        good_rows = pick(pa.RecordBatch.from_pydict({"sequence": sequences, **arrays}), is_good)
        self.sequence_keys.see(good_rows["sequence"])
        source.n_rows += len(good_rows)
        if counts is None:
            self.rows.append(good_rows)
            return
        counts = np.where(is_event, counts, 0)[is_good].astype(np.int64)
        if self.rows.rows + counts.sum() > limits.COUNTED_EVENTS:
            raise LazyMHPError(
                f"{source.reading.label}: its counts add up to more than the limit of "
                f"{limits.COUNTED_EVENTS:,} events. Check {flag('count_col')}."
            )
        for part in repeated_rows(good_rows, counts):
            self.rows.append(part)

    def check_names(self, label: str) -> None:
        if len(self.entities) > limits.ENTITIES:
            raise LazyMHPError(
                f"{label}: it has more than the limit of {limits.ENTITIES:,} entities. Check "
                f"{flag('entity_col')}."
            )
        if self.entities.n_bytes > self.options.memory_bytes / 2:
            raise LazyMHPError(
                f"{label}: the names of its first {len(self.entities):,} entities take over half of the "
                f"memory limit of {describe_bytes(self.options.memory_bytes)}. "
                f"Raise {flag('memory_limit')}, or check {flag('entity_col')}."
            )
        names = self.marks.names
        if self.marks.by_content and names and names.n_bytes > self.options.memory_bytes / 2:
            raise LazyMHPError(
                f"{label}: its first {len(names):,} distinct marks take over half of the memory limit of "
                f"{describe_bytes(self.options.memory_bytes)}. Raise {flag('memory_limit')}, or check "
                f"{flag('mark_col')}."
            )

    def source_and_line(self, place: int) -> tuple[OpenInput, int]:
        return self.sources[place >> _LINE_BITS], place % (1 << _LINE_BITS)


def source_numbers(places: np.ndarray) -> np.ndarray:
    return places >> _LINE_BITS


def _only_entity(rows: Rows, reading: Reading) -> pa.Array:
    """Its name in each row, but for those that stand for an empty sequence."""
    is_event = is_given(rows["time"]) | (not reading.has_empty_sequences)
    if "mark" in rows.schema.names:
        is_event |= is_given(rows["mark"])
    return pick(text_array(["", ONLY_ENTITY]), is_event.astype(np.int8))


def _habits(clocks: Iterable[Clock | MarkSpelling], habit: str) -> set[bool]:
    return {getattr(clock, habit) for clock in clocks} - {None}


def _follow(source: OpenInput, others: Iterable[Clock]) -> None:
    """What the others agree on holds for the columns of `source` that showed nothing."""
    for habit in ("day_first", "decimal_comma"):
        shown_habits = _habits(source.clocks.values(), habit) or _habits(others, habit)
        for clock in source.clocks.values():
            if getattr(clock, habit) is None and len(shown_habits) == 1:
                setattr(clock, habit, next(iter(shown_habits)))


def _check_short_years(source: OpenInput) -> None:
    years = source.clocks["time"].short_years
    if years.is_ambiguous():
        raise LazyMHPError(
            f"{source.reading.label}: the dates are ambiguous, since the two-digit year may come first or "
            f"last. Add {flag('time_format', 'year-first')} or {flag('time_format', 'day-first')}."
        )
    if caution := years.caution():
        warn(f"{source.reading.label}: {caution}")
