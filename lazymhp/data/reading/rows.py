"""What a format's reader is given, and what it gives back."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ...columns.arrays import text_array, text_from_buffers, to_arrow
from ...errors import LazyMHPError, warn
from ...spelling import flag
from ...system.units import plural
from ..preprocess_options import PreprocessOptions
from ..text.decoding import to_utf8, whole_lines, with_plain_line_ends
from ..text.raw_files import RawFile
from ..text.strings import joined, pick, repeated, shown, split

Rows: TypeAlias = pa.RecordBatch
SequenceRecord = tuple[int, str, Iterable[str], list[str]]  # its line, name, entities and times
# Bounds the memory that a batch takes while its events are Python strings.
_BATCH_EVENTS = 200_000
# Enough to show a pattern, and few enough to read.
_SHOWN_BAD_ROWS = 5
# A comment, or prose: it has no comma, and either no digit or two words before the first one.
_WORD = rb"[A-Za-z\x80-\xff][^\d\s,;]*+"
_PROSE = rb"(?![PTQL]\s)%b(?: +%b[^\n,;]*+|[^\d\n,;]*+)" % (_WORD, _WORD)
_ABOVE_DATA = re.compile(rb"(?:[#%%](?:[ \t].*)?|%b)?[ \t,;]*+\n" % _PROSE)


def make_rows(line: np.ndarray, **columns: pa.Array) -> Rows:
    """Make a batch of rows, each with its `line` in the file. Nothing is checked yet.

    The columns are `sequence`, `entity`, `time` and perhaps `start`, `end`, `mark` and `count`. Names are
    text. Times are text, or of any Arrow type for numbers and dates. Marks are text or float64.
    """
    return pa.RecordBatch.from_pydict({**columns, "line": to_arrow(line.astype(np.int64, copy=False))})


def sequence_rows(sequences: Iterable[tuple[int, SequenceRecord]]) -> Iterator[Rows]:
    """Batch the events of whole sequences. Each comes after its size, which counts towards a full batch."""
    batch, total = [], 0
    for size, sequence in sequences:
        batch.append(sequence)
        total += size
        if total >= _BATCH_EVENTS:
            yield _flattened(batch)
            batch, total = [], 0
    if batch:
        yield _flattened(batch)


def _flattened(batch: list[SequenceRecord]) -> Rows:
    lines, names, entities, times = zip(*batch, strict=True)
    sequence = np.repeat(np.arange(len(batch)), list(map(len, times)))
    entity, time = text_array(chain.from_iterable(entities)), text_array(chain.from_iterable(times))
    return make_rows(
        np.array(lines)[sequence], sequence=pick(text_array(names), sequence), entity=entity, time=time
    )


def without_titles(text: bytes) -> bytes:
    """Blank the comments and prose above the first line of data. Line numbers stay the same."""
    end = 0
    while line := _ABOVE_DATA.match(text, end):
        end = line.end()
    return b"\n" * text.count(b"\n", 0, end) + text[end:] if end else text


class NoEvents(LazyMHPError):
    """A file does not hold events. Such a member of an archive is left out with a warning."""


class BadRows:
    """Stops at the earliest bad row, or counts them all and keeps the first few."""

    def __init__(self, skip: bool) -> None:
        self.skip, self.count = skip, 0
        self.first_few: list[str] = []
        self.pending: list[tuple[int, str]] = []

    def flush(self) -> None:
        """Raise for the earliest pending bad row or, when skipping, keep the first few.

        Call it once every check has seen a batch, so that rows are reported in the order of the file.
        """
        messages = [message for _, message in sorted(self.pending, key=lambda fault: fault[0])]
        self.pending.clear()
        if messages and not self.skip:
            raise LazyMHPError(f"{messages[0]} To leave such rows out, add {flag('on_bad_row', 'skip')}.")
        self.first_few = (self.first_few + messages)[:_SHOWN_BAD_ROWS]

    def report(self) -> None:
        if self.count:
            which = ":" if self.count == len(self.first_few) else f". The first {len(self.first_few)}:"
            warn("\n  ".join([f"skipped {plural(self.count, 'bad row')}{which}", *self.first_few]))


@dataclass
class Reading:
    """One input while it is read: its options, and what the reader has learned of it.

    `label` is what messages call it. `name` begins the names of sequences that have only a position.
    """

    label: str
    name: str
    options: PreprocessOptions
    bad_rows: BadRows
    description: str = ""  # the format, and which columns were used
    row_word: str = "line"
    time_unit: str | None = None
    time_zone: str | None = None  # of an event table
    dates: bool = False
    window_inferred: bool = False
    has_empty_sequences: bool = False  # a row with neither entity nor time then stands for one
    restorers: list[Callable[[bytes], bytes]] = field(default_factory=list)  # undo what a spreadsheet did
    favours_decimal_comma: bool = False  # as a table with semicolons does
    columns: dict[str, str] = field(default_factory=dict)
    is_nameless: bool = False  # its sequences are named after the file
    is_event_table: bool = False  # an event table, whose names are as they should be
    origins: dict[str, int] = field(default_factory=dict)  # of an event table: see `Origins`
    excel_days_missing: int = 0  # to add to serial dates, in a workbook that counts from 1904

    def assume(self, **flags: Any) -> None:
        """Set a format's own defaults for the options that the user did not give."""
        chosen = {name: getattr(self.options, name) or value for name, value in flags.items()}
        self.options = replace(self.options, **chosen)

    def locate(self, line: int) -> str:
        return f"{self.label}, {self.row_word} {line}"

    def reject(self, lines: np.ndarray, is_bad: np.ndarray, explain: Callable[[int], str]) -> None:
        """Report the marked rows. `explain` gives the value, the cause and the fix for a position."""
        positions = np.flatnonzero(is_bad)
        self.bad_rows.count += len(positions)
        for position in positions[:_SHOWN_BAD_ROWS].tolist():
            line = int(lines[position])
            self.bad_rows.pending.append((line, f"{self.locate(line)}: {explain(position)}"))

    def reject_line(self, line: int, explanation: str) -> None:
        self.reject(np.array([line]), np.array([True]), lambda _: explanation)
        if len(self.bad_rows.pending) > 1000:
            self.bad_rows.flush()

    def reject_lines(self, lines: pa.Array, numbers: np.ndarray, is_bad: np.ndarray, cause: str) -> None:
        self.reject(numbers, is_bad, lambda at: f"{shown(lines[at])} {cause}. Correct it.")

    def refuse_marks(self, format: str) -> None:
        """Fail if the user named a column of marks, since this format has no columns."""
        if self.options.mark_col and not self.options.lacks("mark"):
            raise LazyMHPError(
                f"{self.label}: its format, {format}, has no columns, so it has no marks. "
                f"Leave out {flag('mark_col')}; or, if it is a table, add {flag('format', 'table')}."
            )

    def names_by_position(self, positions: np.ndarray) -> pa.Array:
        """Name sequences as `file:position`."""
        self.is_nameless = True
        return joined(repeated(self.name, len(positions)), ":", to_arrow(positions).cast(pa.string()))

    def text(self, file: RawFile) -> Iterator[bytes]:
        """Return the file as pieces of UTF-8, which may end in the middle of a line."""
        pieces = to_utf8(file.chunks(), file.label, self.options.encoding)
        for restore in self.restorers:
            pieces = map(restore, whole_lines(pieces, file.label))
        return pieces

    def blocks(self, file: RawFile) -> Iterator[bytes]:
        """Return the file as blocks of whole lines in UTF-8."""
        return whole_lines(self.text(file), file.label)

    def lines(self, file: RawFile) -> Iterator[tuple[pa.Array, np.ndarray]]:
        """Yield batches of lines, with the number that an editor shows for each. Titles are blanked."""
        before, has_begun = 0, False
        for block in self.blocks(file):
            block = with_plain_line_ends(block)
            if not has_begun:
                block = without_titles(block)
                has_begun = bool(block.strip(b"\n"))
            lines, _ = split(text_from_buffers(block, np.array([0, len(block) - 1])), "\n")
            yield lines, np.arange(before + 1, before + len(lines) + 1)
            before += len(lines)
