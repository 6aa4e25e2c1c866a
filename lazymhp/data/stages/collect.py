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
from ..text.strings import pick, repeated
from ..times.numerals import Times
from ..times.parsing import AmbiguousTime, TimeParser, is_given
from .checks import InputState, check_rows
from .counts import read_counts, repeated_rows
from .marks import MarkFormat, MarkTypeDetector, mark_numbers
from .names import Origins, without_invisible_spaces
from .sort_keys import NameKeys

NO_EVENT = -1  # the entity of the row that stands for an empty sequence
ONLY_ENTITY = "all"
# A row's `location` is its input's number, shifted by this many bits, plus its line.
_LINE_BITS = 40


class Collector:
    """Parses and checks the rows of all inputs, and spools the good ones in `rows` for the sort.

    The columns are `sequence`, `time` and `entity` (a number). Where an input needs them, there are also
    `lost_digits` (see `Times`); the window's `start` and `end` (NaN if not given) with the row's `location`;
    and `mark`, with the row's `input_order` if the first of duplicates must be found.
    """

    def __init__(self, options: PreprocessOptions, stack: ExitStack) -> None:
        self.options = options
        self.rows = stack.enter_context(Spool(options.memory_bytes / 10))
        # Rows that wait until it is known how their times are spelled, or what their marks are.
        self.waiting = stack.enter_context(Spool(options.memory_bytes / 10))
        self.waiting_sources: list[InputState] = []  # of each batch
        self.entities = Numbering()
        self.marks = MarkTypeDetector(by_content=options.mark_col is not None)
        self.sequence_keys, self.origins = NameKeys(), Origins()
        self.sources: list[InputState] = []
        self.columns = {"sequence", "time", "entity"}
        self.first_time, self.last_time = np.inf, -np.inf
        # The rows with a local time that the clocks skip or show twice: how many, and the first's location.
        self.unclear_rows, self.first_unclear = 0, 0

    def read(
        self, reading: Reading, batches: Iterator[Rows], report: Callable[[], None] = lambda: None
    ) -> None:
        """Take in all the batches of one input, and call `report` after each."""
        time_format, zone = self.options.time_format, self.options.time_zone
        parsers = {role: TimeParser(time_format, zone) for role in ("time", "start", "end")}
        source = InputState(reading, len(self.sources), parsers)
        self.sources.append(source)
        self.origins.make_distinct(reading)
        try:
            for rows in batches:
                self.add_or_defer(source, rows)
                report()
        except NoEvents:
            self.sources.pop()
            raise
        except LazyMHPError:
            reading.bad_rows.flush()  # an earlier bad row may be the cause
            raise
        finally:
            if isinstance(batches, Generator):
                batches.close()  # stops a thread that reads ahead
        reading.bad_rows.flush()

    def add_or_defer(self, source: InputState, rows: Rows) -> None:
        """Add a batch now, or keep it for `finish` if it has marks or its times are ambiguous."""
        try:
            times = self.read_times(source, rows)
        except AmbiguousTime:
            source.is_ambiguous, times = True, None
        if "mark" in rows.schema.names:
            self.marks.observe(rows, source.mark_format, source.reading)
        elif times is not None:
            self.add(source, rows, times)
            return
        self.waiting.append(rows)
        self.waiting_sources.append(source)

    def finish(self) -> None:
        """Add the deferred rows. A file that never shows how it writes times follows the other files."""
        parsers = [parser for source in self.sources for parser in source.parsers.values()]
        commas_in_times = [_conventions(source.parsers.values(), "decimal_comma") for source in self.sources]
        ambiguous = [source for source in self.sources if source.is_ambiguous]
        for source in ambiguous:
            _adopt_conventions(source, source.parsers.values())
        has_commas = True in _conventions(parsers, "decimal_comma")
        for source in ambiguous:
            favoured = has_commas or source.reading.favours_decimal_comma
            for parser in source.parsers.values():
                if caution := parser.resolve_points(favours_decimal_comma=favoured):
                    warn(f"{source.reading.label}: {caution}")
        for source in ambiguous:
            _adopt_conventions(source, parsers)
        self.resolve_marks(commas_in_times)
        for rows, source in zip(self.waiting.drain(), self.waiting_sources, strict=True):
            try:
                self.add(source, rows, self.read_times(source, rows))
            except AmbiguousTime as ambiguity:
                location = source.reading.locate(rows["line"][ambiguity.row].as_py())
                raise LazyMHPError(f"{location}: {ambiguity.explanation}") from None
        for source in self.sources:
            _check_short_years(source)
        if self.unclear_rows:
            source, line = self.source_and_line(self.first_unclear)
            others = f" (the first of {self.unclear_rows:,} such rows)" * (self.unclear_rows > 1)
            warn(
                f"{source.reading.locate(line)}{others}: the clocks of {self.options.time_zone} skip this "
                "local time or show it twice. It is read with the offset from before they changed. To "
                "choose, write the offset after the time."
            )

    def note_unclear_times(self, source: InputState, lines: np.ndarray) -> None:
        if len(lines):
            location = int(lines.min()) + (source.number << _LINE_BITS)
            self.first_unclear = min(self.first_unclear, location) if self.unclear_rows else location
            self.unclear_rows += len(lines)

    def resolve_marks(self, commas_in_times: list[set[bool]]) -> None:
        """Decide whether marks are names or numbers and, for numbers, each file's decimal separator.

        A file whose marks do not show it follows its own times, and then the other files.
        """
        self.marks.resolve()
        if self.marks.names is None:
            formats = (source.mark_format for source in self.sources)
            elsewhere = _conventions(formats, "decimal_comma").union(*commas_in_times)
            for source, own in zip(self.sources, commas_in_times, strict=True):
                source.mark_format.resolve(own or elsewhere, source.reading)

    def read_times(self, source: InputState, rows: Rows) -> dict[str, Times]:
        """Parse the time columns. All are parsed even if one is ambiguous, since another may resolve it."""
        times, ambiguities = {}, []
        for role in filter(rows.schema.names.__contains__, source.parsers):
            source.parsers[role].excel_days_missing = source.reading.excel_days_missing
            try:
                times[role] = source.parsers[role].read(rows[role])
            except AmbiguousTime as ambiguity:
                ambiguities.append(ambiguity)
        if ambiguities:
            raise ambiguities[0]
        return times

    def add(self, source: InputState, rows: Rows, times: dict[str, Times]) -> None:
        """Check a batch whose times are parsed, number its names, and spool its good rows."""
        if "sequence" not in rows.schema.names:
            rows = rows.append_column("sequence", repeated(f"{source.reading.name}:1", len(rows)))
        if "entity" not in rows.schema.names:
            rows = rows.append_column("entity", _only_entity(rows, source.reading))
        for role in () if source.reading.is_event_table else ("sequence", "entity"):
            rows = rows.set_column(
                rows.schema.get_field_index(role), role, without_invisible_spaces(rows[role])
            )
        counts = read_counts(rows["count"]) if "count" in rows.schema.names else None
        has_marks, mark = "mark" in rows.schema.names, None
        if has_marks and self.marks.names is None:
            mark = mark_numbers(rows["mark"], source.mark_format)
        is_good, is_event = check_rows(source, rows, times, mark, counts)
        source.reading.bad_rows.flush()
        if not is_good.any():
            return
        if unclear := [column.is_unclear for column in times.values() if column.is_unclear is not None]:
            self.note_unclear_times(source, to_numpy(rows["line"])[np.any(unclear, axis=0) & is_good])
        is_event &= is_good
        is_observed = is_event  # a count of 0 shows that its time was observed
        if counts is not None:
            is_event = is_event & (counts > 0)
        entity = np.full(len(rows), NO_EVENT, np.int32)
        entity[is_event] = self.entities.number(pick(rows["entity"], is_event))
        if has_marks and mark is None:
            mark = mark_values(rows["mark"], self.marks.names)
        self.check_names(source.reading.label)
        time = times["time"].values
        self.first_time = min(self.first_time, time.min(where=is_observed, initial=np.inf))
        self.last_time = max(self.last_time, time.max(where=is_observed, initial=-np.inf))
        if source.reading.is_nameless:
            self.origins.observe(source.reading, time[is_event])
        columns = {"time": np.where(is_event, time, np.inf), "entity": entity}
        if (lost_digits := times["time"].lost_digits) is not None:
            columns["lost_digits"] = lost_digits
        if len(times) > 1:
            for role in ("start", "end"):
                columns[role] = times[role].values if role in times else np.full(len(rows), np.nan)
            columns["location"] = to_numpy(rows["line"]) + (source.number << _LINE_BITS)
        if mark is not None:
            columns["mark"] = mark
            if self.options.drop_duplicates:  # not its line, which JSON records can share
                columns["input_order"] = self.rows.rows + np.cumsum(is_good)
        self.columns.update(columns)
        arrays = {name: to_arrow(values) for name, values in columns.items()}
        sequences = self.origins.kept_apart(source.reading, rows["sequence"])
        good_rows = pick(pa.RecordBatch.from_pydict({"sequence": sequences, **arrays}), is_good)
        self.sequence_keys.observe(good_rows["sequence"])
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
        """Fail if the distinct names exceed their limit in number or in memory."""
        if len(self.entities) > limits.ENTITIES:
            cause = f"it has more than the limit of {limits.ENTITIES:,} entities"
            raise LazyMHPError(f"{label}: {cause}. Check {flag('entity_col')}.")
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

    def source_and_line(self, location: int) -> tuple[InputState, int]:
        return self.sources[location >> _LINE_BITS], location % (1 << _LINE_BITS)


def source_numbers(locations: np.ndarray) -> np.ndarray:
    return locations >> _LINE_BITS


def _only_entity(rows: Rows, reading: Reading) -> pa.Array:
    """Make the entity column for an input that has none. Rows of empty sequences get an empty name."""
    is_event = is_given(rows["time"]) | (not reading.has_empty_sequences)
    if "mark" in rows.schema.names:
        is_event |= is_given(rows["mark"])
    return pick(text_array(["", ONLY_ENTITY]), is_event.astype(np.int8))


def _conventions(parsers: Iterable[TimeParser | MarkFormat], convention: str) -> set[bool]:
    """Return the values that the parsers have found for `day_first` or `decimal_comma`."""
    return {getattr(parser, convention) for parser in parsers} - {None}


def _adopt_conventions(source: InputState, others: Iterable[TimeParser]) -> None:
    """Give the undecided columns of `source` what its other columns, or else the `others`, agree on."""
    for convention in ("day_first", "decimal_comma"):
        seen = _conventions(source.parsers.values(), convention) or _conventions(others, convention)
        for parser in source.parsers.values():
            if getattr(parser, convention) is None and len(seen) == 1:
                setattr(parser, convention, next(iter(seen)))


def _check_short_years(source: InputState) -> None:
    years = source.parsers["time"].short_years
    if years.is_ambiguous():
        raise LazyMHPError(
            f"{source.reading.label}: the dates are ambiguous, since the two-digit year may come first or "
            f"last. Add {flag('time_format', 'year-first')} or {flag('time_format', 'day-first')}."
        )
    if caution := years.caution():
        warn(f"{source.reading.label}: {caution}")
