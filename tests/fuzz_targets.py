"""What must hold for any bytes at all: a reader gives valid events or one of our errors.

fuzz/run.py drives these with a coverage-guided fuzzer, and fuzz/test_targets.py with seeds and past finds.
"""

import tempfile
import warnings
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np
from slow_cells import slow_split

from lazymhp import read_events
from lazymhp.columns.arrays import text_array
from lazymhp.data.preprocess import PreprocessOptions, raw_events
from lazymhp.data.text import limits, raw_files
from lazymhp.data.text.cells import split_cells
from lazymhp.data.text.decoding import to_utf8, whole_lines
from lazymhp.data.times.parsing import AmbiguousTime, TimeParser
from lazymhp.errors import LazyMHPError, LazyMHPWarning
from lazymhp.files.inputs import Input
from lazymhp.pipeline.plan import read_plan
from lazymhp.system.units import parse_duration


@contextmanager
def _as_file(content):
    """Any warning or error that is not ours is a fault."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", LazyMHPWarning)
        Path(folder, "raw").write_bytes(content)
        with suppress(LazyMHPError):
            yield f"{folder}/raw"


def _read(content, chunk_bytes=raw_files.CHUNK_BYTES, **options):
    """The events, or None if the file is refused."""
    with _as_file(content) as path, patch.object(raw_files, "CHUNK_BYTES", chunk_bytes):
        events = raw_events([Input(path, path)], PreprocessOptions(**options))
        _check_events(events)
        return events
    return None


def _check_reading(data, **options):
    """The first byte chooses the options, and whether the file arrives in pieces, which must not matter."""
    choice, content = (data or b"\0")[0], data[1:]
    options = ({} if choice & 1 else options) | {"on_bad_row": "skip" if choice & 2 else "error"}
    whole = _read(content, **options)
    if choice & 4:
        pieces = _read(content, max(8, len(content) // 3), **options)
        # The encoding, and which spelling is the bad one, are judged from what has been seen so far.
        if not choice & 2 and content.isascii() and b"\0" not in content:
            assert _content(whole) == _content(pieces)


def _content(events):
    if events is None:
        return None
    arrays = events.offsets, events.entity, events.time, events.start, events.end
    return [*map(list, arrays), events.entity_names.to_pylist(), events.sequence_names.to_pylist()]


def _check_events(events):
    assert np.isfinite(events.time).all() and (events.start <= events.end).all()
    assert (events.time <= events.for_each_event(events.end)).all()
    for names in (events.entity_names.to_pylist(), events.sequence_names.to_pylist()):
        assert all(names) and len(set(names)) == len(names)
    sequence = events.for_each_event(np.arange(events.n_sequences))
    assert ((np.diff(events.time) >= 0) | (np.diff(sequence) > 0)).all()


def check_cells(text, delimiter, width, piece_bytes):
    raw = text.encode()
    pieces = [raw[at : at + piece_bytes] for at in range(0, len(raw), piece_bytes)]
    blocks = whole_lines(to_utf8(pieces, "text", "utf-8"), "text")
    found = [
        (cells.line[row], cells.row(row))
        for cells in split_cells(blocks, delimiter, width)
        for row in range(len(cells))
    ]
    assert found == slow_split(text, delimiter, width)


def table(data):
    choice = (data or b"\0")[0]
    text = data[1:].decode("ascii", "ignore").replace("\0", " ") + "\n"
    check_cells(text, "\t, ;"[choice >> 3 & 3], 3, 16 if choice & 4 else 10**6)
    numbers = {"sequence_col": 1, "entity_col": 2, "time_col": 3} if choice & 32 else {}
    _check_reading(data, format="table", **numbers)


def cascades(data):
    _check_reading(data, format="cascades")


def netinf(data):
    _check_reading(data, format="netinf")


def memetracker(data):
    _check_reading(data, format="memetracker")


def json(data):
    nested = {"entity_col": "user.id"} if (data or b"\0")[0] & 32 else {"format": "easytpp"}
    _check_reading(data, **nested)


def columns(data):
    """Times and names in several columns, and counts."""
    flags = [
        {},
        {"time_col": "3+4", "entity_col": "1+2"},
        {"time_col": "3+4+5+6+7+8"},
        {"time_col": "3+4", "time_format": "%y%m%d %H%M%S"},
        {"time_col": 3, "time_format": "%d/%m/%Y"},
        {"count_col": 4, "time_col": 3},
        {"time_col": 4},
        {"time_col": "3+4+5", "time_format": "day-first"},
    ][(data or b"\0")[0] >> 5]
    with patch.object(limits, "COUNT", 1000):
        _read(data[1:], **{"sequence_col": "none", "entity_col": 2, "on_bad_row": "skip"} | flags)


def xml(data):
    _check_reading(data)


def json_rows(data):
    _check_reading(data, sequence_col=1, entity_col=2, time_col=3)


def folders(data):
    """A pair of files, and the log of a Delta table."""
    entities, _, times = data.partition(b"\0")
    with _as_file(b"") as path:
        folder = Path(path).with_name("in")
        (folder / "_delta_log" if (is_delta := data.startswith(b"{")) else folder).mkdir(parents=True)
        if is_delta:
            (folder / "a.csv").write_bytes(b"seq,user,time\na,x,1\n")
        (folder / (f"_delta_log/{0:020}.json" if is_delta else "event.txt")).write_bytes(entities)
        (folder / (f"_delta_log/{1:020}.json" if is_delta else "time.txt")).write_bytes(times)
        _check_events(read_events(folder))


def times(data):
    """The first line is `--time-format`, and the others are the column."""
    time_format, *values = data.decode(errors="ignore").split("\n")
    with suppress(LazyMHPError, AmbiguousTime), warnings.catch_warnings(action="error"):
        parser = TimeParser(PreprocessOptions(time_format=time_format or None).time_format)
        column = text_array(values)
        for position, time in enumerate(parser.read(column).values):
            if np.isnan(time):
                assert parser.explain("time", column[position])
            elif not time_format and (expected := _as_python_reads(values[position], parser)) is not None:
                assert abs(time - expected) <= 1e-4 * parser.gave_dates


def _as_python_reads(text, parser):
    with suppress(ValueError, OverflowError):
        if not parser.gave_dates:
            return None if parser.decimal_comma else float(text)
        if text[4:5] == "-" and text[10:11] in "T ":
            instant = datetime.fromisoformat(text)
            return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
    return None


def archives(data):
    """Packed files, Parquet with its seal, and workbooks."""
    with _as_file(data) as path:
        _check_events(read_events(path))


def settings(data):
    """A config of `run`, and its first line as the value of each flag that has a syntax of its own."""
    with _as_file(data) as path:
        read_plan(path)
    text = data.decode(errors="surrogateescape").partition("\n")[0]
    with suppress(LazyMHPError):
        assert 0 < parse_duration(text, "days", "horizon") < np.inf
    for name in ("time_format", "delimiter", "encoding", "start", "memory_limit", "time_col"):
        with suppress(LazyMHPError):
            PreprocessOptions(**{name: text})


TARGETS = {
    target.__name__: target
    for target in (
        table,
        times,
        json,
        cascades,
        netinf,
        memetracker,
        archives,
        settings,
        columns,
        xml,
        json_rows,
        folders,
    )
}
