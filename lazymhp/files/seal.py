"""A checksum for the bytes of a Parquet file that page checksums leave out: page headers and the footer.

One wrong bit there can change an encoding or a column's name, and the pages would be read as other numbers.
The seal stands just before the footer, where no reader looks. So other programs ignore it, and a file that
one of them has rewritten has none. Its layout is in docs/formats.md.
"""

import os
import struct
import zlib
from contextlib import suppress
from typing import Any, BinaryIO

import pyarrow as pa

_MARK = b"LMHPSEAL"
_RANGE = struct.Struct("<QQ")  # the offset and length of a page's body, which has its own checksum
_ENDING = struct.Struct("<II8s")  # the number of ranges, the checksum, the mark
_TRAILER = struct.Struct("<I4s")  # Parquet's own: the footer's length, and PAR1
_LEAST_SKIPPED = 4096  # bytes of a page body: a smaller one is cheaper to checksum again than to list
_SEND_EVERY = 1 << 24  # bytes between hints that the system may start writing to the disk
_LONGEST_PAGE_HEADER = 1024  # a longer write is not taken for a page's header


class SealingSink:
    """What a Parquet writer writes to. Call `hold` before closing the writer, and `seal` after."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.position = self.sent = self.checksum = 0
        self.skipped: list[bytes] = []
        self.previous = b""
        self.held: list[bytes] | None = None

    def write(self, data: Any) -> None:
        if self.held is not None:
            self.held.append(bytes(data))
            return
        size = len(data)
        if size >= _LEAST_SKIPPED and _size_field(size) in self.previous:
            self.skipped.append(_RANGE.pack(self.position, size))
        else:
            self.checksum = zlib.crc32(data, self.checksum)
        self.previous = bytes(data) if size <= _LONGEST_PAGE_HEADER else b""
        self.position += size
        self.file.write(data)
        if self.position - self.sent > _SEND_EVERY and hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # the disk starts now, which leaves little for the final fsync
                unsent = self.position - self.sent
                os.posix_fadvise(self.file.fileno(), self.sent, unsent, os.POSIX_FADV_DONTNEED)
            self.sent = self.position

    def hold(self) -> None:
        """Keep back all that follows, which ends with the footer."""
        self.held = []

    def seal(self) -> None:
        """Write what was held back, with the seal inserted before the footer."""
        rest = b"".join(self.held or [])
        cut = len(rest) - _TRAILER.size - _TRAILER.unpack(rest[-_TRAILER.size :])[0]
        before, footer = rest[:cut] + b"".join(self.skipped), rest[cut:]
        checksum = zlib.crc32(footer, zlib.crc32(before, self.checksum))
        self.file.write(before + _ENDING.pack(len(self.skipped), checksum, _MARK) + footer)


def _size_field(size: int) -> bytes:
    """How a page header gives the size of its body: a Thrift field with a zigzag varint."""
    field, rest = bytearray(b"\x15"), 2 * size
    while rest > 0x7F:
        field.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*field, rest])


def is_seal_broken(file: pa.NativeFile) -> bool:
    """Tell whether the file has a seal that does not match its bytes. A file without a seal passes."""
    size = file.size()
    if size < _ENDING.size + _TRAILER.size:
        return False
    footer_length, _ = _TRAILER.unpack(file.read_at(_TRAILER.size, size - _TRAILER.size))
    ending = size - _TRAILER.size - footer_length - _ENDING.size
    if ending < 0:
        return False
    ranges, expected, mark = _ENDING.unpack(file.read_at(_ENDING.size, ending))
    if mark != _MARK:
        return False
    if ranges * _RANGE.size > ending:
        return True
    skipped = _RANGE.iter_unpack(file.read_at(ranges * _RANGE.size, ending - ranges * _RANGE.size))
    position = checksum = 0
    for offset, length in [*skipped, (ending, _ENDING.size), (size, 0)]:
        if not position <= offset <= size:
            return True
        for first in range(position, offset, 1 << 20):
            checksum = zlib.crc32(file.read_at(min(offset - first, 1 << 20), first), checksum)
        position = offset + length
    return checksum != expected
