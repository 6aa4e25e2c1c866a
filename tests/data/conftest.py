import warnings

import pytest

from lazymhp import LazyMHPError, LazyMHPWarning, read_events
from lazymhp.data.preprocess import PreprocessOptions, preprocess
from lazymhp.data.stages import assembly, groups, sorting
from lazymhp.data.text import raw_files


class Outcome:
    def __init__(self, path, summary, caught):
        self.summary, self.events = summary, read_events(path)
        self.warnings = "\n".join(str(one.message) for one in caught)
        events = self.events
        sequence = events.for_each_event(range(events.n_sequences)).tolist()
        sequences, entities = events.sequence_names.to_pylist(), events.entity_names.to_pylist()
        self.times = events.time.tolist()
        rows = zip(sequence, events.entity, self.times, strict=True)
        self.rows = [(sequences[h], entities[x], time) for h, x, time in rows]
        self.windows = dict(zip(sequences, zip(events.start, events.end, strict=True), strict=True))


@pytest.fixture
def read(tmp_path):
    """Preprocesses text, bytes, a path or a list of paths."""

    def run(content, name="raw", **options):
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / name
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", LazyMHPWarning)
            summary = preprocess(content, tmp_path / "out.parquet", PreprocessOptions(**options))
        return Outcome(tmp_path / "out.parquet", summary, caught)

    return run


@pytest.fixture
def refusal(read):
    """The message with which `read` fails."""

    def run(content, **options):
        with pytest.raises(LazyMHPError) as caught:
            read(content, **options)
        return str(caught.value)

    return run


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink(*, duckdb):
        monkeypatch.setattr(sorting, "FEW_ROWS", 0 if duckdb else 10**6)
        monkeypatch.setattr(sorting, "BATCH_ROWS", 7)
        monkeypatch.setattr(groups, "_HELD_BYTES", 0)
        monkeypatch.setattr(assembly, "ROWS_IN_GROUP", 11)
        monkeypatch.setattr(raw_files, "CHUNK_BYTES", 200)

    return shrink
