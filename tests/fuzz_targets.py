"""What must hold for any bytes at all: a reader gives valid events or one of our errors.

fuzz/run.py drives these with a coverage-guided fuzzer, and fuzz/test_targets.py with seeds and past finds.
"""

import tempfile
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from slow_cells import slow_split

from lazymhp.data import sources
from lazymhp.data.cells import split_cells
from lazymhp.data.decoding import to_utf8, whole_lines
from lazymhp.data.preprocess import PreprocessOptions, raw_events
from lazymhp.data.texts import texts
from lazymhp.data.times import Ambiguous, Clock
from lazymhp.errors import LazyMHPError, LazyMHPWarning
from lazymhp.inputs import Input


def _check_reading(data, **options):
    """The first byte chooses the options, and how small the pieces are in which the file arrives."""
    choice, content = (data or b"\0")[0], data[1:]
    if choice & 1:
        options = {}
    options["on_bad_row"] = "skip" if choice & 2 else "error"
    usual = sources.CHUNK_BYTES
    sources.CHUNK_BYTES = max(8, len(content) // 3) if choice & 4 else usual
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", LazyMHPWarning)
            Path(folder, "raw").write_bytes(content)
            events = raw_events(Input(f"{folder}/raw", f"{folder}/raw"), PreprocessOptions(**options))
    except LazyMHPError:
        return
    finally:
        sources.CHUNK_BYTES = usual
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
    _check_reading(data, format="easytpp")


def times(data):
    """The first line is `--time-format`, and the others are the column."""
    time_format, *values = data.decode(errors="ignore").split("\n")
    with suppress(LazyMHPError, Ambiguous), warnings.catch_warnings(action="error"):
        clock = Clock(PreprocessOptions(time_format=time_format or None).time_format)
        column = texts(values)
        for position, time in enumerate(clock.read(column).values):
            if np.isnan(time):
                assert clock.explain("time", column[position])
            elif not time_format and (expected := _as_python_reads(values[position], clock)) is not None:
                assert abs(time - expected) <= 1e-4 * clock.gave_dates


def _as_python_reads(text, clock):
    with suppress(ValueError, OverflowError):
        if not clock.gave_dates:
            return None if clock.decimal_comma else float(text)
        if text[4:5] == "-" and text[10:11] in "T ":
            instant = datetime.fromisoformat(text)
            return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
    return None


_FILES = {
    table: [
        b'# a title\nsequence\tentity\ttime\na\t"b\tc"\t1.5\n"a\tx\t2\nb\ty"\t3\n',
        b"\xef\xbb\xbfCascade_ID;User;Date;Time;\r\n1;Zo\xeb;13.01.2024;10:05;\r\n;;;;\r\n2;b;1.2.2024;9:00;",
        b'sequence,entity,time,start,end\n"a ""b""", x ,1,0,5\nb,,,0,4\n',
        b"% edges\n1 2 10\n2  3 11\n3 1 2e1\n",
        "sep=|\nseq|node|t\n---+---+---\n1|é|1,5\n(1 row)\n".encode("utf-16"),
    ],
    cascades: [b"a,1 b,2.5 c,3\nb,1e3 a,2e3\n", b"Title\n1 1.5,2 2,\r\n\r\n3 1,1 4,\r\n", b"n\ta:1 b:2\n"],
    netinf: [b"0,a\n1,b,c\n2,d\n\n0,0,1,1.5\n2,3,0,4\n", b"5,x\r\n6,y\r\n\r\n7;5,1,6,2\r\n5,1;6,2;\r\n"],
    memetracker: [
        b"P\thttp://a.com/x\nT\t2008-08-01 00:00:00\nQ\tone two\nQ\tthree\nL\thttp://b.com\n\n"
        b"P\thttps://u@b.org:80?q\nT\t2008-08-01 00:00:01\nQ\tthree\n\n"
    ],
    json: [
        b'[{"seq_idx": 0, "time_since_start": [0, 1.5], "type_event": [1, 0]},\n'
        b' {"time_since_start": [], "type_event": []}]',
        b'{"train": [[{"time_since_start": 1, "type_event": 2}]]}',
        b'// note\n{"seq": "a\\u00e9", "user": 7, "time": 1}\n{"seq": 1, "user": [], "time": "2"}\n',
    ],
}
SEEDS = {
    target: [bytes([choice]) + file for file in files for choice in (0, 3, 7, 8, 50)]
    for target, files in _FILES.items()
}
SEEDS[times] = [
    b"\n1.5\n1e9\n1700000000123456789\n1,234.5",
    b"\n1.234,5\n12,5",
    b"\n2024-01-31T10:00:00.5+02:00\n2024-02-29\n31 Jan 2024 1:05 PM\nWed Oct 10 20:19:24 +0000 2018",
    b"\n13/01/2024 10:00\n1.2.24\nJan 5, 2024",
    b"%d/%m/%Y %I:%M %p %z\n31/01/2024 1:05 pm +0100",
    b"dd.mm.yyyy hh:mm\n31.01.2024 10:05",
    b"excel\n45000.5",
]
TARGETS = {target.__name__: target for target in SEEDS}
