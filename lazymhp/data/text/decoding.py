"""Bytes as people save them, to UTF-8: byte-order marks, UTF-16, Windows-1252 and every kind of line end."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from ...errors import LazyMHPError, warn
from ...files.inputs import PathLike, open_input
from ...spelling import flag
from ...system.units import describe_bytes
from . import limits

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ASCII = bytes(range(128))
_END_OF_FILE = b"\x1a"  # left by `copy` on Windows


def read_text(path: PathLike) -> str:
    """Read a small text file, such as a config, with every kind of line end turned into a newline."""
    with open_input(path) as source:
        try:
            with open(source.path, "rb") as file:
                raw = file.read(limits.LINE_BYTES + 1)
        except IsADirectoryError:
            raise LazyMHPError(f"{source.label}: this is a folder. Name a file.") from None
    if len(raw) > limits.LINE_BYTES:
        raise LazyMHPError(f"{source.label}: too large for a text of settings. Check the path.")
    return with_plain_line_ends(b"".join(to_utf8([raw], source.label, fix="Save it as UTF-8."))).decode()


def with_plain_line_ends(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def count_line_ends(text: bytes) -> int:
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


def to_utf8(
    chunks: Iterable[bytes],
    label: str,
    encoding: str | None = None,
    *,
    fix: str | None = None,
    on_warning: Callable[[str], None] = warn,
) -> Iterator[bytes]:
    """Yield valid UTF-8 with no byte-order mark, in pieces that split neither a character nor a CRLF.

    A byte-order mark overrides `encoding`. With neither, it is guessed. `fix` is the advice in messages.
    """
    chunks = iter(chunks)
    head = next(chunks, b"")
    encoding = _marked_encoding(head) or encoding
    fix = fix or f"Name its encoding with {flag('encoding')}, as in {flag('encoding', 'cp1251')}."
    decoder = _Decoder(label, fix, on_warning)
    chunks = chain([head], chunks)
    for piece in decoder.strictly(chunks, encoding) if encoding else decoder.by_guess(chunks):
        decoder.lines_before += count_line_ends(piece)
        # Files joined with `cat` have a mark at the start of each part.
        yield piece if piece.isascii() else piece.replace(codecs.BOM_UTF8, b"")


def whole_lines(pieces: Iterable[bytes], label: str) -> Iterator[bytes]:
    """Yield the same text in blocks that end where a line does."""
    held: list[bytes] = []
    for piece in pieces:
        cut = piece.rfind(b"\n") + 1
        cut = max(cut, piece.rfind(b"\r", cut) + 1)
        if sum(map(len, held)) + (_first_line_length(piece) if cut else len(piece)) > limits.LINE_BYTES:
            raise LazyMHPError(
                f"{label}: a line is longer than the limit of {describe_bytes(limits.LINE_BYTES)}. "
                "Check that this is a file of events, or write it with one event a line."
            )
        if cut:
            yield b"".join([*held, memoryview(piece)[:cut]])
            held = []
        held.append(piece[cut:])
    if rest := b"".join(held).removesuffix(_END_OF_FILE):
        yield rest + b"\n"


def _first_line_length(piece: bytes) -> int:
    return min(location for location in (piece.find(b"\n"), piece.find(b"\r")) if location >= 0)


def _marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(codecs.BOM_UTF8):
        return None
    even, odd = head[0:2000:2], head[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _unfinished_tail(text: bytes) -> int:
    """Count the bytes at the end that may be the start of a CRLF or of a character."""
    if text.endswith(b"\r"):
        return 1
    for back, byte in enumerate(reversed(text[-3:]), 1):
        if byte >= 0xC0:
            return back
        if byte < 0x80:
            break
    return 0


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lazymhp-cp1252", _stray_byte)


class _Decoder:
    def __init__(self, label: str, fix: str, on_warning: Callable[[str], None]) -> None:
        self.label, self.fix, self.on_warning = label, fix, on_warning
        self.lines_before = 0
        self.has_warned = False

    def locate(self, text_before: bytes) -> str:
        return f"{self.label}, line {self.lines_before + count_line_ends(text_before) + 1}"

    def strictly(self, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
        decoder, held = codecs.getincrementaldecoder(encoding)(), ""
        for chunk in chain(filter(None, chunks), [b""]):
            try:
                text = held + decoder.decode(chunk, final=not chunk)
                held = "\r" if chunk and text.endswith("\r") else ""
                yield text.removesuffix(held).encode()
            except UnicodeError as error:
                before = b""
                if isinstance(error, UnicodeDecodeError):
                    before = error.object[: error.start].decode(encoding, "ignore").encode(errors="ignore")
                raise LazyMHPError(f"{self.locate(before)}: the text is not {encoding}. {self.fix}") from None

    def by_guess(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        held = b""
        for chunk in chunks:
            text = held + chunk
            cut = len(text) - _unfinished_tail(text)
            held = text[cut:]
            yield self.repaired(text[:cut])
        yield self.repaired(held)

    def repaired(self, text: bytes) -> bytes:
        """Return UTF-8 as it is. Read other bytes as Windows-1252, or fail if they seem another script."""
        if text.isascii():
            return text
        try:
            text.decode()
            return text
        except UnicodeDecodeError as error:
            location = self.locate(text[: error.start])
        high = len(text.translate(None, _ASCII))
        in_characters = len(text.decode(errors="ignore").encode().translate(None, _ASCII))
        is_mostly_utf8 = in_characters >= 2 * (high - in_characters)
        decoded = text.decode(errors="lazymhp-cp1252") if is_mostly_utf8 else text.decode("cp1252", "replace")
        # Western text has an accent here and there; whole words of such bytes are Cyrillic or Chinese.
        in_words = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", text)))
        if not is_mostly_utf8 and (in_words > high / 2 or "\ufffd" in decoded):
            raise LazyMHPError(f"{location}: the text is neither UTF-8 nor Windows-1252. {self.fix}")
        if not self.has_warned:
            self.has_warned = True
            self.on_warning(
                f"{location}: not UTF-8, so read as Windows-1252. Do names look wrong? {self.fix}"
            )
        return decoded.encode()
