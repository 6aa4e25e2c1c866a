"""One reader for each format, and the choice among them from a file's content.

A reader has `recognises(head, is_whole)`, and `read(file, reading, head)`, which yields batches from
`make_rows`. `head` is the start of the file as UTF-8, and `is_whole` says that it is all of the file.
Decoding, times, validation and writing are shared.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from ...errors import LazyMHPError
from ..preprocess_options import FORMATS, PreprocessOptions
from ..reading import json_records
from ..reading.rows import NoEvents, Reading, Rows
from ..text.decoding import count_line_ends, to_utf8, whole_lines
from ..text.raw_files import RawFile
from . import arrow, easytpp, json_rows, paired, phrase_clusters, xlsx
from .resaved import has_quoted_lines, saved_as_cells, without_line_quotes

# A format is detected from the start of a file. More of it is surer, and slower for each of many files.
_HEAD_BYTES = 1 << 16  # read at a time
_HEAD_LINES = 240  # covers the rows that header.py searches and samples
_LONGEST_HEAD = 1 << 22  # in bytes, for files with very long lines

_XML_ROOT = re.compile(
    rb"[\xef\xbb\xbf\xfe\xff]*+(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(log|quakeml)[\s>]",
    re.DOTALL,
)
_XML_ENCODING = re.compile(
    rb"""\s*<\?xml[^>]*encoding=["'](iso-8859-\d|windows-125\d|gbk|gb2312|shift_jis|utf)""", re.IGNORECASE
)
_AS_CSV = "Export the events as CSV or Parquet."
# The first bytes of formats that are not read, with what to call each and what the user can do.
_REFUSED = {
    rb"\x80[\x02-\x05]|\([dl]p[01]\n": (
        "a Python pickle, which is never read, since loading one can run any code",
        "If you trust it, load it yourself and save it as JSON or CSV.",
    ),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "Save it as xlsx or CSV."),
    rb"SQLite format 3\0": ("an SQLite database", _AS_CSV),
    rb"ARROW1\0": ("an Arrow (Feather) file", _AS_CSV),
    rb"\x93NUMPY|\x89HDF|MATLAB \d|RD[AXB]\d\n": ("a NumPy, HDF5, MATLAB or R file", _AS_CSV),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", "Unpack it first."),
    rb"(?i:\s*<(!doctype html|html|\?xml))": (
        "HTML, or XML other than XES and QuakeML, as a failed download leaves",
        _AS_CSV,
    ),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a PDF or a picture", _AS_CSV),
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "Fetch it with `git lfs pull`."),
}


def is_parquet(head: bytes) -> bool:
    return bool(re.match(rb"PAR1[^\t\n\r -\xff]", head))


def read_rows(file: RawFile, reading: Reading) -> Iterator[Rows]:
    """Detect the format of a file, and return the batches of rows that its reader yields."""
    magic = file.head()
    if file.times is not None:
        return paired.read(file, reading)
    if is_parquet(magic):
        return arrow.read_parquet(file, reading)
    if magic.startswith(b"PK\3\4"):
        return xlsx.read(file, reading)
    if root := _XML_ROOT.match(top := file.head(_HEAD_BYTES).replace(b"\0", b"")):
        if (declared := _XML_ENCODING.match(top)) and not declared[1].lower().startswith(b"utf"):
            reading.assume(encoding=declared[1].decode())
        return _reader("xes" if root[1] == b"log" else "quakeml").read(file, reading, top)
    for pattern, (kind, fix) in _REFUSED.items():
        if re.match(pattern, magic, re.DOTALL):
            raise NoEvents(f"{file.label}: this is {kind}. {fix}")
    head, is_whole = _head(file, reading)
    if not head.strip():
        raise LazyMHPError(f"{file.label}: the file is empty. Check the step that wrote it.")
    if has_quoted_lines(head):
        reading.restorers.append(without_line_quotes)
        head = without_line_quotes(head)
    kind, options = _detect(head, is_whole, reading.options), reading.options
    if options.format == "auto":
        is_unknown = kind == "table" and not options.describes_table
    else:
        is_unknown = kind != "table" and _detect(head, is_whole, PreprocessOptions()) == "table"
    if is_unknown and (saved := saved_as_cells(head, is_whole)) and options.format in ("auto", saved[0]):
        kind, head = saved[0], saved[1](head)
        reading.restorers.append(saved[1])
    if not kind.endswith(("table", "rows")):
        reading.refuse_marks(kind.replace("_", " "))
    return _reader(kind).read(file, reading, head)


def _reader(name: str) -> ModuleType:
    return import_module(f".{name}", __name__)


def _head(file: RawFile, reading: Reading) -> tuple[bytes, bool]:
    """Return the first lines of a text file as UTF-8, and whether they are the whole file."""
    start = file.head(2000)
    is_wide = re.match(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|(.\0){4}|(\0.){4}", start, re.DOTALL)
    n_controls = len(re.findall(rb"[\x02-\x08\x0e-\x19]", start))
    if n_controls > 2 + len(start) / 50 and not (is_wide or reading.options.encoding):
        raise NoEvents(f"{file.label}: this is neither text nor a known binary format. {_AS_CSV}")
    chunks = file.chunks(_HEAD_BYTES)
    head = b""
    for piece in to_utf8(chunks, file.label, reading.options.encoding, on_warning=lambda _: None):
        head += piece
        if len(head) > _HEAD_BYTES // 2 and json_records.recognises(head):
            return head, False
        has_enough = len(head) > _LONGEST_HEAD or count_line_ends(head) > _HEAD_LINES
        if has_enough and (len(head) > _LONGEST_HEAD or head.strip()) and len(piece) > _HEAD_BYTES // 8:
            lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
            return lines if lines.strip() else head + b"\n", False
    return b"".join(whole_lines([head], file.label)), True


def _detect(head: bytes, is_whole: bool, options: PreprocessOptions) -> str:
    """Return the name of the module that reads this text. A table is the fallback."""
    may_be_memetracker = options.format in ("auto", "memetracker") and not options.describes_table
    if may_be_memetracker and phrase_clusters.recognises(head):
        return "phrase_clusters"
    if options.format not in ("auto", "table"):
        return options.format
    is_table = options.format == "table" or options.describes_table
    if json_rows.recognises(head) and options.delimiter is None:
        return "json_rows"
    if json_records.recognises(head) and options.delimiter is None:
        return "easytpp" if easytpp.recognises(head, is_whole) and not is_table else "json_table"
    others = (name for name in FORMATS[:1:-1] if not is_table and _reader(name).recognises(head, is_whole))
    return next(others, "table")
