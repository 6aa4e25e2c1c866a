"""From a stored file to the plain files inside it: compression, zip and tar."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import IO, Any

import pyarrow as pa

from ...errors import LazyMHPError
from . import delta, limits
from .pairing import paired, possible_pairs
from .raw_files import ARCHIVE_ERRORS, NOT_DATA, RawFile, check_expansion, damaged_archive

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}


def all_unpacked(files: list[RawFile], depth: int = 0) -> Iterator[tuple[int, RawFile]]:
    """Yield each plain file inside `files`, after the index of the one that it came from.

    A file of times is attached to its file of entities, and is not yielded itself.
    """
    pairs: dict[int, list[RawFile]] = {}
    for index, other in possible_pairs(files).items():
        if pair := paired(_uncompressed(files[index]), _uncompressed(files[other])):
            pairs |= {index: [pair], other: []}
    for index, file in enumerate(files):
        for plain in pairs[index] if index in pairs else unpacked(file, depth):
            yield index, plain


def _uncompressed(file: RawFile) -> RawFile:
    opener = _opener(file.head(265))
    return replace(file, layers=(*file.layers, opener)) if opener else file


def _opener(head: bytes) -> Callable[[Any], Any] | None:
    return next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, head)), None)


def unpacked(file: RawFile, depth: int = 0) -> Iterator[RawFile]:
    """Yield the file itself, or the files inside it. A workbook is a zip archive that stays whole."""
    head = file.head(265)
    opener = _opener(head)
    is_zip = head.startswith((b"PK\3\4", b"PK\5\6"))
    is_tar = head[257:] in (b"ustar\x0000", b"ustar  \0")
    if (opener or is_zip or is_tar) and depth == limits.ARCHIVE_LAYERS:
        raise LazyMHPError(
            f"{file.label}: it is packed in more than the limit of {depth} layers. Unpack it first."
        )
    if opener:
        yield from unpacked(replace(file, layers=(*file.layers, opener)), depth + 1)
    elif is_zip or is_tar:
        with file.on_disk() as archive:
            # An archive that was unpacked to a copy has been reported as read.
            on_read = (lambda _: None) if file.layers else file.on_read
            file = replace(file, stored=archive, layers=(), on_read=on_read)
            yield from _members(file, _zip_entries if is_zip else _tar_entries, depth)
    else:
        yield file


# Each file in an archive, with its size and what opens it.
_Entries = list[tuple[str, int, Callable[[], Any]]]


def _zip_entries(stored: IO[bytes], stack: ExitStack) -> _Entries:
    archive = stack.enter_context(zipfile.ZipFile(stored))
    return [(one.filename, one.file_size, partial(archive.open, one)) for one in archive.infolist()]


def _tar_entries(stored: IO[bytes], stack: ExitStack) -> _Entries:
    archive = stack.enter_context(tarfile.open(fileobj=stored, mode="r:"))  # noqa: SIM115
    files = [one for one in archive if one.isfile()]
    # tarfile takes a damaged or missing header for the end, which a block of zeros marks.
    stored.seek(archive.offset)
    if stored.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise tarfile.ReadError("the end of the archive is missing")
    return [(one.name.removeprefix("./"), one.size, partial(archive.extractfile, one)) for one in files]


def _members(
    file: RawFile, list_entries: Callable[[IO[bytes], ExitStack], _Entries], depth: int
) -> Iterator[RawFile]:
    with ExitStack() as stack:
        stored = stack.enter_context(open(file.stored.path, "rb"))
        try:
            entries = list_entries(stored, stack)
        except ARCHIVE_ERRORS as error:
            raise damaged_archive(file.label, error) from None
        check_expansion(file.label, sum(size for _, size, _ in entries), os.path.getsize(file.stored.path))
        is_zip = list_entries is _zip_entries
        if is_zip and any(name in ("[Content_Types].xml", "mimetype") for name, _, _ in entries):
            yield file
            return
        if any(f"{delta.LOG}/" in name for name, _, _ in entries):
            raise LazyMHPError(
                f"{file.label}: it holds a Delta table, which is read only as a folder. Unpack it first."
            )
        openers = [(name, opener) for name, size, opener in entries if size and not NOT_DATA.search(name)]
        if not openers:
            raise LazyMHPError(f"{file.label}: the archive holds no data files. Check the step that made it.")
        members = [
            replace(
                file,
                label=f"{file.label}/{name}",
                name=f"{file.name}/{name}",
                layers=(partial(_open_member, opener),),
                on_read=lambda _: file.on_read(stored.tell()),
                folders=(*file.folders, *PurePath(name).parent.parts),
                is_member=True,
            )
            for name, opener in sorted(openers, key=lambda entry: entry[0])
        ]
        yield from (plain for _, plain in all_unpacked(members, depth + 1))


def _open_member(opener: Callable[[], Any], _: IO[bytes]) -> IO[bytes]:
    return opener()
