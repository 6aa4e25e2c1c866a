"""From what the user names to plain files: folders, archives and compression are opened here."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import IO, Any

import pyarrow as pa

from ..errors import LazyMHPError, SettingError, first_line
from ..inputs import Input, PathLike, open_input
from . import limits
from .scratch import scratch_file

CHUNK_BYTES = 1 << 22
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    RuntimeError,
    ValueError,
)
_NOT_DATA = re.compile(r"(^|/)[._](?!/)|(^|/)(readme|licen[cs]e)[^/]*$", re.IGNORECASE)


@dataclass(frozen=True)
class RawFile:
    """One file's unpacked bytes, which can be read more than once."""

    label: str  # what messages call it
    name: str  # what its sequences are named after, if they have only a position
    stored: Input  # the file on disk, which is this one unless there are layers
    layers: tuple[Callable[[IO[bytes]], AbstractContextManager[Any]], ...] = ()
    on_read: Callable[[int], None] = lambda position: None
    folders: tuple[str, ...] = ()  # between the folder that the user named and this file

    def chunks(self, size: int | None = None) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                stream = stored = stack.enter_context(open(self.stored.path, "rb"))
                for layer in self.layers:
                    stream = stack.enter_context(layer(stream))
                packed, unpacked = os.fstat(stored.fileno()).st_size, 0
                while chunk := stream.read(size or CHUNK_BYTES):
                    unpacked += len(chunk)
                    check_expansion(self.label, unpacked, packed)
                    self.on_read(stored.tell())
                    yield chunk
        except ARCHIVE_ERRORS as error:
            if not self.layers:
                raise
            raise damaged_archive(self.label, error) from None

    def head(self, size: int = 512) -> bytes:
        return next(self.chunks(size), b"")

    def is_large(self) -> bool:
        return os.path.getsize(self.stored.path) > 1_000_000

    @contextmanager
    def on_disk(self) -> Iterator[Input]:
        """For the formats that are read by seeking."""
        if not self.layers:
            yield Input(self.stored.path, self.label)
            return
        with scratch_file() as (copy, path):
            copy.writelines(self.chunks())
            copy.flush()
            yield Input(path, self.label)


def check_expansion(label: str, unpacked: int, packed: int) -> None:
    if unpacked > max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION * packed):
        raise LazyMHPError(
            f"{label}: it expands to more than the limit of {limits.EXPANSION} times its compressed size. "
            "If you trust it, unpack it first."
        )


def damaged_archive(label: str, error: BaseException) -> LazyMHPError:
    return LazyMHPError(
        f"{label}: it cannot be unpacked, so it is cut short, damaged or encrypted ({first_line(error)}). "
        "Copy it again, or unpack it first."
    )


def stored_files(
    names: Iterable[PathLike | Input], stack: ExitStack, output: PathLike | None = None
) -> list[RawFile]:
    """The files on disk, each with a name of its own. `stack` keeps the copies of streams."""
    files = []
    for name in names:
        with ExitStack() as opened:
            source = opened.enter_context(open_input(name))
            if os.path.isdir(source.path):
                files += _folder_files(source, output)
            elif source.path == source.label:
                files.append(RawFile(source.label, os.path.abspath(source.path), source))
            else:
                files.append(RawFile(source.label, "stdin", source))
                stack.push(opened.pop_all())
    if not files:
        raise SettingError("there is no input. Name at least one file.")
    seen: set[str] = set()
    for file in files:
        if (real := os.path.realpath(file.stored.path)) in seen:
            raise SettingError(f"{file.label} is given twice, which would double its events. Give it once.")
        seen.add(real)
    short_names = _shortest_distinct([file.name for file in files])
    return [replace(file, name=name) for file, name in zip(files, short_names, strict=True)]


def _folder_files(folder: Input, output: PathLike | None) -> list[RawFile]:
    def refuse(error: OSError) -> None:
        raise error

    files, own_output = [], output and os.path.realpath(output)
    for parent, children, names in os.walk(folder.path, onerror=refuse):
        children[:] = sorted(child for child in children if not _NOT_DATA.search(child))
        between = PurePath(parent).relative_to(folder.path).parts
        for name in sorted(names):
            path = os.path.join(parent, name)
            is_data = not _NOT_DATA.search(name) and os.path.realpath(path) != own_output
            if is_data and os.path.isfile(path) and os.path.getsize(path):
                files.append(RawFile(path, os.path.abspath(path), Input(path, path), folders=between))
    if not files:
        raise LazyMHPError(f"{folder.label}: the folder holds no data files. Check the path.")
    return files


def _shortest_distinct(paths: list[str]) -> list[str]:
    """Each file's own name, with as many of its folders as it takes to tell it from the others."""
    parts = [PurePath(path).parts for path in paths]
    names: list[str | None] = [None] * len(paths)
    for depth in range(1, max(map(len, parts)) + 1):
        counts = Counter(own[-depth:] for own in parts)
        for place, own in enumerate(parts):
            if names[place] is None and counts[own[-depth:]] == 1:
                names[place] = PurePath(*own[-depth:]).as_posix()
    return [name or f"{paths[place]}{place + 1}" for place, name in enumerate(names)]  # several streams


def unpacked(file: RawFile, depth: int = 0) -> Iterator[RawFile]:
    """The file itself, or what is inside it. A workbook is a zip archive that stays whole."""
    head = file.head(265)
    opener = next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, head)), None)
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
        entries = [
            (name, size, opener) for name, size, opener in entries if size and not _NOT_DATA.search(name)
        ]
        if not entries:
            raise LazyMHPError(f"{file.label}: the archive holds no data files. Check the step that made it.")
        for name, _, opener in sorted(entries, key=lambda entry: entry[0]):
            inside = replace(
                file,
                label=f"{file.label}/{name}",
                name=f"{file.name}/{name}",
                layers=(partial(_open_member, opener),),
                on_read=lambda _: file.on_read(stored.tell()),
                folders=(*file.folders, *PurePath(name).parent.parts),
            )
            yield from unpacked(inside, depth + 1)


def _open_member(opener: Callable[[], Any], _: IO[bytes]) -> IO[bytes]:
    return opener()
