"""One worker's sequences, and the tasks that add the parts' summaries up to that of the whole."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa

from ..columns.arrays import hash_names, take_names, to_arrow, to_numpy
from ..events import Events
from ..files.event_table import COLUMNS, PEAK_BYTES_A_ROW, read_event_rows
from ..files.mark_column import MARK
from ..scoring.pitfalls import Pitfalls
from ..system.machine import require_memory
from ..terms.term import TermInputs
from ..training.data_summary import DataSummary, sample_gaps, summarize_data, without_gaps
from ..training.inspection.diagnostics import diagnose
from ..training.inspection.sampling import Sample
from ..training.inspection.term_inputs import find_term_inputs
from .table_files import TableFiles, changed, needs_preprocessing
from .worker_state import WorkerState

NOT_IN_ORDER = "the rows of each sequence are not together and in time order"
_MOST_SUSPECTS = 64  # repeated hashes whose names are compared: one true repeat is enough for the error


@dataclass(frozen=True, eq=False)
class Part(WorkerState):
    """The whole sequences that one worker holds, with their summary."""

    events: Events
    summary: DataSummary
    gaps: int  # positive ones, of which the summary has a sample


def read_part(files: TableFiles, first: int, last: int, fingerprint: int | None) -> Part:
    """Read the rows `first:last`. If they were read before, they must give the same `fingerprint` again."""
    require_memory((last - first) * PEAK_BYTES_A_ROW, f"a worker's part of {files.label}", "Add machines.")
    events = read_event_rows(
        files.batches(first, last, [*COLUMNS, MARK]),
        last - first,
        files.description,
        files.label,
        lambda row: files.name_row(first + row),
        files.mark_type,
    )
    if events is None:
        raise needs_preprocessing(files.label, NOT_IN_ORDER)
    summary = summarize_data(events)
    if fingerprint not in (None, summary.fingerprint):
        raise changed(files.label)
    pa.default_memory_pool().release_unused()
    return Part(events, summary, events.n_events - len(without_gaps(events)))


def describe_part(part: Part) -> tuple[int, int, int]:
    """Return the part's fingerprint, its number of positive gaps, and its number of events."""
    return part.summary.fingerprint, part.gaps, part.events.n_events


def part_summary(part: Part, gaps_before: int, all_gaps: int) -> DataSummary:
    """Return the part's summary, with its share of the gaps that one process would sample in all."""
    return replace(part.summary, gaps=sample_gaps(part.events, gaps_before, all_gaps))


def part_term_inputs(part: Part, events_before: int, all_events: int) -> TermInputs:
    return find_term_inputs(part.events, events_before, all_events)


def part_sample(part: Part, sample: Sample) -> Events:
    return sample.of(part.events)


def part_diagnostics(part: Part, has_repeats: bool) -> list[str]:
    return diagnose(part.events, has_repeats)


def entity_names(part: Part) -> pa.Array:
    return part.events.entity_names


def unite_names(*names: pa.Array) -> tuple[pa.Array, list[np.ndarray]]:
    """The distinct names in the order of first use, and where each part's names are among them."""
    chunks = [
        pa.DictionaryArray.from_arrays(to_arrow(np.arange(len(own), dtype=np.int32)), own) for own in names
    ]
    chunks = pa.chunked_array(chunks).unify_dictionaries().chunks
    return chunks[0].dictionary, [to_numpy(chunk.indices) for chunk in chunks]


def add_summaries(*parts: DataSummary) -> DataSummary:
    """Combine the parts' summaries into that of all the events."""
    names, positions = unite_names(*(part.entity_names for part in parts))
    counts = np.zeros(len(names), np.int64)
    for part, own in zip(parts, positions, strict=True):
        counts[own] += part.counts
    return replace(
        parts[0],
        entity_names=names,
        counts=counts,
        n_sequences=sum(part.n_sequences for part in parts),
        events_in_memory=0,
        observed_time=sum(part.observed_time for part in parts),
        longest_reach=max(part.longest_reach for part in parts),
        gaps=np.concatenate([part.gaps for part in parts]),
        window=parts[0].window if len({part.window for part in parts}) == 1 else None,
        fingerprint=sum(part.fingerprint for part in parts) % 2**64,
        pitfalls=reduce(Pitfalls.plus, (part.pitfalls for part in parts)),
    )


def sequence_hashes(part: Part, buckets: int) -> list[np.ndarray]:
    """Hash the part's sequence names, and divide the hashes into `buckets` equal ranges of values."""
    hashes = np.sort(hash_names(part.events.sequence_names, 0))
    bounds = np.array([2**64 * bucket // buckets for bucket in range(1, buckets)], np.uint64)
    return np.split(hashes, np.searchsorted(hashes, bounds))


def repeated_hashes(*hashes: np.ndarray) -> np.ndarray:
    ordered = np.sort(np.concatenate(hashes))
    return ordered[1:][ordered[1:] == ordered[:-1]][:_MOST_SUSPECTS]


def sequences_with_hashes(part: Part, hashes: np.ndarray) -> list[str]:
    names = part.events.sequence_names
    return take_names(names, np.flatnonzero(np.isin(hash_names(names, 0), hashes))).to_pylist()
