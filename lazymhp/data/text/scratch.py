"""Temporary files that go away on every exit, and batches of rows that move into one when they are many."""

import fcntl
import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Self

import pyarrow as pa

from ...errors import LazyMHPError, first_line

_FOLDER_PREFIX = "lazymhp-sort-"


def no_room(error: BaseException) -> LazyMHPError:
    cause = getattr(error, "strerror", None) or first_line(error)
    return LazyMHPError(
        f"could not write temporary files in {tempfile.gettempdir()}: {cause}. "
        "Set TMPDIR to a folder with room."
    )


@contextmanager
def scratch_file() -> Iterator[tuple[IO[bytes], str]]:
    """Give an open file and a path to it. On Linux it has no name, so not even SIGKILL leaves it behind."""
    if os.path.isdir("/proc/self/fd"):
        with tempfile.TemporaryFile() as file:
            yield file, f"/proc/{os.getpid()}/fd/{file.fileno()}"
    else:
        with tempfile.NamedTemporaryFile() as file:
            yield file, file.name


@contextmanager
def scratch_folder() -> Iterator[str]:
    """Give a temporary folder, locked while in use. Unlocked ones, left by killed runs, are removed."""
    for folder in glob.glob(os.path.join(glob.escape(tempfile.gettempdir()), _FOLDER_PREFIX + "*")):
        with suppress(OSError), open(os.path.join(folder, "lock"), "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)  # NFS grants no other lock to a reader
            shutil.rmtree(folder)
    with (
        tempfile.TemporaryDirectory(prefix=_FOLDER_PREFIX, ignore_cleanup_errors=True) as folder,
        open(os.path.join(folder, "new"), "wb") as new_lock,
    ):
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(new_lock, fcntl.LOCK_EX)
            os.rename(new_lock.name, os.path.join(folder, "lock"))
        yield folder


class Spool:
    """Batches to be read again, in order. Past `memory` bytes they go to a temporary file."""

    def __init__(self, memory: float) -> None:
        self.room, self.rows = memory, 0
        self.batches: list[pa.RecordBatch | tuple[int, int, pa.Schema] | None] = []
        self.file: IO[bytes] | None = None
        self.stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.batches.clear()
        with suppress(OSError):  # a full disk fails again on closing
            self.stack.close()

    def append(self, batch: pa.RecordBatch) -> None:
        self.rows += len(batch)
        self.room -= batch.get_total_buffer_size()
        if self.room >= 0:
            self.batches.append(batch)
            return
        packed = batch.serialize()
        try:
            self.file = self.file or self.stack.enter_context(scratch_file())[0]
            self.batches.append((self.file.tell(), packed.size, batch.schema))
            self.file.write(packed)
            self.file.flush()
        except OSError as error:
            raise no_room(error) from None

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for batch in self.batches:
            if isinstance(batch, tuple):
                assert self.file is not None
                position, size, schema = batch
                batch = pa.ipc.read_record_batch(os.pread(self.file.fileno(), size, position), schema)
            yield batch

    def drain(self) -> Iterator[pa.RecordBatch]:
        """Yield the batches for the last time, freeing the memory as it goes and the file at the end."""
        with self:
            for index, batch in enumerate(self):
                self.batches[index] = None
                yield batch
