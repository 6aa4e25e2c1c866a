"""Raw files to an event table: read and check, sort, select, write."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import pyarrow as pa

from ..columns.numbering import Numbering
from ..errors import LazyMHPError, warn
from ..events import Events
from ..files.event_table import event_table_writer
from ..files.inputs import Input, PathLike
from ..files.mark_column import MarkEncoder
from ..spelling import either, flag
from ..system.machine import available_memory
from ..system.progress import Status, stage
from ..system.units import listed
from .formats import arrow, read_rows
from .preprocess_options import LEAST_MEMORY, PreprocessOptions
from .reading.rows import BadRows, NoEvents, Reading
from .stages.assembly import gather_events, write_chunks
from .stages.collect import Collector
from .stages.filters import Chunk, Selection
from .stages.groups import whole_sequences
from .stages.odd_names import warn_of_odd_names
from .stages.pitfalls import warn_of_pitfalls
from .stages.sorting import in_name_order, sorted_rows
from .stages.timeline import find_timeline
from .stages.windows import Windows
from .text.archives import all_unpacked
from .text.raw_files import stored_files
from .text.scratch import Spool
from .text.strings import shown

# Called with the stage ("reading" in bytes; the others in rows), how far it is, and its total.
OnProgress = Callable[[str, int, int], None]
# Larger shares make the sort spill less, and leave less of a margin.
_USABLE_SHARE = 0.8  # of the machine's available memory, whatever the limit
_SORT_SHARE = 0.7  # of the memory limit


@dataclass(frozen=True, kw_only=True)
class PreprocessSummary:
    """What `preprocess` read, dropped and wrote. The fields are the keys of the command's JSON."""

    events: int  # history included
    sequences: int
    entities: int
    first_time: float | None  # None if every sequence is empty
    last_time: float | None
    skipped_rows: int
    duplicate_rows: int  # whether kept or dropped
    dropped_events: int  # by the windows and the filters
    history_events: int
    cropped_events: int  # those of dropped_events that the windows dropped
    empty_sequences: int
    time_unit: str | None
    dates: bool
    time_zone: str | None  # the one given, or else the one that the inputs carry; None for UTC
    inputs: list[dict[str, Any]]  # for each file: `file`, `read_as`, `columns`, `rows`


def preprocess(
    inputs: PathLike | Input | Sequence[PathLike | Input],
    output: PathLike,
    options: PreprocessOptions | None = None,
    progress: OnProgress | None = None,
) -> PreprocessSummary:
    """Write the events of the files or folders `inputs` as one event table, whole or not at all."""
    with ExitStack() as stack:
        run = _Preprocessing(options or PreprocessOptions(), stack, progress)
        run.read_files([inputs] if isinstance(inputs, str | os.PathLike | Input) else inputs, output)
        run.prepare()
        with event_table_writer(output, marks=run.marks, **run.details()) as writer:
            write_chunks(run.chunks(), run.entity_names, run.marks, writer)
        return run.summary()


def raw_events(source: Any, options: PreprocessOptions | None = None) -> Events:
    """Return the events that `preprocess` would write, from a list of inputs or a table in memory."""
    with ExitStack() as stack:
        run = _Preprocessing(options or PreprocessOptions(), stack)
        if not isinstance(source, list | tuple):
            reading = Reading("the table", "table", run.options, run.bad_rows)
            run.collector.read(reading, arrow.read_table(source, reading))
            run.label = reading.label
        else:
            run.read_files(source, None)
        run.prepare()
        return gather_events(run.chunks(), run.entity_names, run.marks, source=run.label, **run.details())


class _Preprocessing:
    """One run over the inputs: read them, call `prepare`, and then take the `chunks`.

    `stack` owns the temporary files.
    """

    def __init__(
        self, options: PreprocessOptions, stack: ExitStack, progress: OnProgress | None = None
    ) -> None:
        self.options, self.stack, self.progress = options, stack, progress or self.show
        self.report = stack.enter_context(stage("reading"))
        self.bad_rows = BadRows(skip=options.on_bad_row == "skip")
        self.collector = Collector(options, stack)
        self.label = "the inputs"

    def show(self, label: str, done: int, total: int) -> None:
        self.report(Status(label, done, total, " bytes" if label == "reading" else " rows"))

    def read_files(self, inputs: Sequence[PathLike | Input], output: PathLike | None) -> None:
        """Pass the rows of every file to the collector. `output` is left out of an input folder."""
        files = stored_files(inputs, self.stack, output)
        if len(inputs) == 1:
            only = inputs[0]
            self.label = files[0].label if len(files) == 1 else getattr(only, "label", None) or str(only)
        before = [0, *accumulate(os.path.getsize(file.stored.path) for file in files)]
        position = deque([0], maxlen=1)  # set by whichever thread reads, and reported by this one
        others: dict[int, list[tuple[str, NoEvents]]] = {}  # in each archive, the files that hold no events
        has_events = set()

        def report(index: int) -> None:
            self.progress("reading", min(before[index] + position[0], before[-1]), before[-1])

        for index, file in all_unpacked([replace(file, on_read=position.append) for file in files]):
            reading = Reading(file.label, file.name, self.options, self.bad_rows)
            try:
                self.collector.read(reading, read_rows(file, reading), partial(report, index))
                has_events.add(index)
            except NoEvents as refusal:
                if not file.is_member:
                    raise
                name = file.label.removeprefix(f"{files[index].label}/")
                others.setdefault(index, []).append((name, refusal))
        for index, refused in others.items():
            if index not in has_events:  # a table's refusal has the most to say
                raise max((refusal for _, refusal in refused), key=lambda refusal: "-col " in str(refusal))
            names = listed([shown(name) for name, _ in refused[:5]])
            names += f" and {len(refused) - 5} more" if len(refused) > 5 else ""
            warn(
                f"{files[index].label}: left out {names}, in which no events were found. To see why, unpack "
                "it and give that file."
            )

    def prepare(self) -> None:
        """Decide what depends on all the rows: the time unit, the windows, and the numbers of names."""
        collector = self.collector
        collector.finish()
        self.bad_rows.report()
        if len(collector.entities) == 0 and "start" not in collector.columns:
            cause = "every row is bad" if self.bad_rows.count else "it has no events"
            raise LazyMHPError(f"{self.label}: {cause}. Check the step that wrote it, and the flags.")
        self.timeline = find_timeline(collector.sources, self.options)
        self.windows = Windows(collector, self.timeline)
        names = collector.entities.names()
        collector.entities = Numbering()  # frees the hash table
        # The rest of the limit is for the spools, the names, and the row group that is being written.
        memory = min(self.options.memory_bytes, _USABLE_SHARE * available_memory())
        self.sort_memory = max(_SORT_SHARE * memory - 2 * names.nbytes, LEAST_MEMORY / 2)
        self.entity_names, self.new_numbers = in_name_order(names, self.sort_memory)
        mark_names, self.new_marks = None, None
        if collector.marks.names is not None:
            mark_names, self.new_marks = in_name_order(collector.marks.names.names(), self.sort_memory)
        self.marks = MarkEncoder(mark_names) if "mark" in collector.columns else None
        self.selection = Selection(self.options, self.windows, len(names), collector.rows.rows)

    def details(self) -> dict[str, Any]:
        """Return the metadata that an event table and `Events` share."""
        return {
            "time_unit": self.timeline.unit,
            "dates": self.timeline.dates,
            "time_zone": self.timeline.zone,
            "window_inferred": self.windows.is_inferred,
            "origins": tuple(sorted(self.collector.origins.digests.items())),
        }

    def chunks(self) -> Iterator[Chunk]:
        """Yield the sorted and filtered rows. After the last, warn of pitfalls, or fail if none was left."""
        progress = partial(self.report_rows, "sorting")
        in_order = sorted_rows(self.collector, self.new_numbers, self.new_marks, self.sort_memory, progress)
        batches: Iterable[pa.RecordBatch] = self.stack.enter_context(in_order)
        if self.options.min_entity_events > 1:
            spool = self.stack.enter_context(Spool(self.options.memory_bytes / 10))
            for batch in self.reported(batches, "counting"):
                spool.append(batch)
            self.selection.count_entities(whole_sequences(spool))
            batches = spool
        yield from self.selection.chunks(whole_sequences(self.reported(batches, "writing")))
        self.conclude()

    def report_rows(self, label: str, done: int) -> None:
        self.progress(label, done, self.collector.rows.rows)

    def reported(self, batches: Iterable[pa.RecordBatch], label: str) -> Iterator[pa.RecordBatch]:
        done = 0
        for batch in batches:
            done += len(batch)
            self.report_rows(label, done)
            yield batch

    def conclude(self) -> None:
        totals = self.selection.totals
        if totals.sequences == 0 or (totals.events == 0 and totals.rows > 0):
            raise LazyMHPError(
                f"{self.label}: no event is left, since the windows dropped {totals.cropped:,} and the "
                f"filters {totals.filtered:,}. Widen {flag('start')} and {flag('end')}, or lower the "
                f"{either('--min flags', '`min_` arguments')}."
            )
        if self.windows.were_merged:
            warn(f"{self.label}: some sequences have different windows in two files, and get one over both.")
        if totals.events:
            warn_of_odd_names(self.entity_names, totals.damaged_names, self.label)
            warn_of_pitfalls(totals, self.timeline, self.options, self.label, self.windows.has_columns)

    def summary(self) -> PreprocessSummary:
        totals = self.selection.totals
        return PreprocessSummary(
            events=int(totals.events),
            sequences=int(totals.sequences),
            entities=int(totals.is_used[:-1].sum()),
            first_time=float(totals.first_time) if totals.events else None,
            last_time=float(totals.last_time) if totals.events else None,
            skipped_rows=self.bad_rows.count,
            duplicate_rows=int(totals.duplicates),
            dropped_events=int(totals.cropped + totals.filtered),
            history_events=int(totals.history),
            cropped_events=int(totals.cropped),
            empty_sequences=int(totals.empty_sequences),
            time_unit=self.timeline.unit,
            dates=self.timeline.dates,
            time_zone=self.timeline.zone,
            inputs=[
                {
                    "file": source.reading.label,
                    "read_as": source.reading.description,
                    "columns": source.reading.columns,
                    "rows": source.n_rows,
                }
                for source in self.collector.sources
            ],
        )
