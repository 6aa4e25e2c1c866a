"""From what the user names to the files on disk, and their bytes through any layers of packing."""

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
from glob import escape, glob
from pathlib import PurePath
from typing import IO, Any

from ...errors import LazyMHPError, SettingError, first_line
from ...files.inputs import Input, PathLike, open_input
from . import delta, limits
from .scratch import scratch_file

# Read at a time, and so about the size of a batch. More takes more memory, and fewer calls.
CHUNK_BYTES = 1 << 22
_LARGE_BYTES = 1_000_000  # a smaller file is read too soon to repay starting a thread
_DECOMPRESSION_ERRORS = (zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, *_DECOMPRESSION_ERRORS)
NOT_DATA = re.compile(r"(^|/)[._](?!/)|(^|/)(readme|licen[cs]e)[^/]*$", re.IGNORECASE)


@dataclass(frozen=True)
class RawFile:
    """One file's unpacked bytes, which can be read more than once."""

    label: str  # what messages call it
    name: str  # what its sequences are named after, if they have only a position
    stored: Input  # the file on disk, which is this one unless there are layers
    layers: tuple[Callable[[IO[bytes]], AbstractContextManager[Any]], ...] = ()
    on_read: Callable[[int], None] = lambda position: None
    folders: tuple[str, ...] = ()  # between the folder that the user named and this file
    is_member: bool = False  # of an archive
    times: "RawFile | None" = None  # if this file has only the entities
    is_column: bool = False  # those two have a value a line, and not a sequence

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
        """Whether the file is large enough to repay a thread that reads ahead."""
        return os.path.getsize(self.stored.path) > _LARGE_BYTES

    @contextmanager
    def on_disk(self) -> Iterator[Input]:
        """Give the unpacked bytes as a file on disk, copying if need be, for formats that need to seek."""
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
    """List the files that paths, folders and streams stand for, each with a distinct name.

    `stack` keeps the copies of streams. `output` is left out if it lies in one of the folders.
    """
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
        if ".hoodie" in children or glob(os.path.join(escape(parent), "metadata", "*.metadata.json")):
            raise LazyMHPError(
                f"{parent}: this is a Hudi or Iceberg table, whose folder also holds removed rows. Export "
                "it as plain Parquet."
            )
        if delta.LOG in children:
            children[:], names = [], delta.live_files(parent)
        children[:] = sorted(child for child in children if not NOT_DATA.search(child))
        between = PurePath(parent).relative_to(folder.path).parts
        for name in sorted(names):
            path = os.path.join(parent, name)
            is_data = not NOT_DATA.search(os.path.basename(name)) and os.path.realpath(path) != own_output
            if is_data and os.path.isfile(path) and os.path.getsize(path):
                folders = (*between, *PurePath(name).parent.parts)
                files.append(RawFile(path, os.path.abspath(path), Input(path, path), folders=folders))
    if not files:
        raise LazyMHPError(f"{folder.label}: the folder holds no data files. Check the path.")
    return files


def _shortest_distinct(paths: list[str]) -> list[str]:
    """Name each file with as many of its folders as it takes to tell it from the others."""
    parts = [PurePath(path).parts for path in paths]
    names: list[str | None] = [None] * len(paths)
    for depth in range(1, max(map(len, parts)) + 1):
        counts = Counter(own[-depth:] for own in parts)
        for index, own in enumerate(parts):
            if names[index] is None and counts[own[-depth:]] == 1:
                names[index] = PurePath(*own[-depth:]).as_posix()
    return [name or f"{paths[index]}{index + 1}" for index, name in enumerate(names)]  # several streams
