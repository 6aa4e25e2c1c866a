"""Restoring the lines of a file that is not a table, after a spreadsheet has opened and saved it."""

import re
from collections.abc import Callable
from functools import partial

from ..reading.rows import without_titles
from ..text.decoding import with_plain_line_ends
from . import memetracker, netinf

Restore = Callable[[bytes], bytes]  # works on whole lines, and keeps their number
_QUOTED = rb'"((?:[^"\n]++|"")*+)"'
_QUOTED_LINE = re.compile(rb"(?m)^%b[,;\t]*+$" % _QUOTED)
_QUOTED_SHARE = 0.8  # below 1, since a spreadsheet quotes only the lines that need it


def has_quoted_lines(head: bytes) -> bool:
    """Whether most lines are one quoted cell, as when a file was opened as one column and saved."""
    lines = [line for line in without_titles(with_plain_line_ends(head)).split(b"\n") if line.strip()]
    return sum(bool(_QUOTED_LINE.fullmatch(line)) for line in lines) > _QUOTED_SHARE * len(lines)


def without_line_quotes(block: bytes) -> bytes:
    return _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), with_plain_line_ends(block))


def saved_as_cells(head: bytes, is_whole: bool) -> tuple[str, Restore] | None:
    """Detect a NetInf or Memetracker file that was saved with other separators or with quotes.

    Return the name of its format and a function that restores its lines, or None for any other file.
    """
    first = re.match(rb'\n*"?(\d+|P)"?([\t;,])', without_titles(with_plain_line_ends(head)))
    if first is None:
        return None
    is_memetracker = first[1] == b"P"
    restore = partial(_rejoined, first[2], b"\t" if is_memetracker else b",")
    if is_memetracker:
        return ("memetracker", restore) if memetracker.recognises(restore(head), is_whole) else None
    return ("netinf", restore) if netinf.recognises(restore(head), is_whole) else None


def _rejoined(delimiter: bytes, separator: bytes, block: bytes) -> bytes:
    """Split each line at `delimiter`, unquote its cells, and join them with `separator`."""
    cell = re.compile(rb"(?:%b|([^%b]*))%b" % (_QUOTED, delimiter, delimiter))
    lines = []
    for line in with_plain_line_ends(block).split(b"\n"):
        cells = [quoted.replace(b'""', b'"') or plain for quoted, plain in cell.findall(line + delimiter)]
        if separator == b",":  # only a time of a cascade can have a decimal comma
            cells = [re.sub(rb"^(-?\d+),(\d+(?:[eE][-+]?\d+)?)$", rb"\1.\2", one) for one in cells]
        lines.append(separator.join(cells).rstrip(separator))
    return b"\n".join(lines)
