"""Opening what the user names as input: a file, a folder, a pipe or `-`."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..errors import LazyMHPError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Input:
    """A readable file or folder, with the name that messages give it."""

    path: str  # can be opened again, and sought in
    label: str  # what messages call it

    def is_parquet(self) -> bool:
        if os.path.isdir(self.path):
            return False
        with open(self.path, "rb") as file:
            head = file.read(5)
        # The magic is followed by binary, which tells it from a header such as `PAR1,time`.
        return head[:4] == b"PAR1" and (head[4:] < b"\t" or b"\r" < head[4:] < b" ")


@contextmanager
def open_input(name: PathLike | Input) -> Iterator[Input]:
    """Check that the input can be read. A stream is first copied to a temporary file."""
    if isinstance(name, Input):
        yield name
        return
    path = os.fspath(name)
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise LazyMHPError(
                "`-` means standard input, but nothing is piped in. Pipe a file in, or name one."
            )
        with _spooled(sys.stdin.fileno(), "standard input") as source:
            yield source
        return
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError as error:
        fix = "Check its permissions." if isinstance(error, PermissionError) else "Check the path."
        raise LazyMHPError(f"{path}: {str(error.strerror).lower()}. {fix}") from None
    try:
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode) and status.st_size == 0:
            raise LazyMHPError(f"{path}: the file is empty. Check the step that wrote it.")
        if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            yield Input(path, path)
        else:
            with _spooled(descriptor, path) as source:
                yield source
    finally:
        os.close(descriptor)


@contextmanager
def _spooled(descriptor: int, label: str) -> Iterator[Input]:
    import tempfile

    # Linux can reopen a deleted file through /proc, so that not even SIGKILL leaves it behind.
    nameless = os.path.isdir("/proc/self/fd")
    with (tempfile.TemporaryFile if nameless else tempfile.NamedTemporaryFile)(buffering=0) as copy:
        try:
            while chunk := memoryview(os.read(descriptor, 1 << 20)):
                while chunk:
                    chunk = chunk[copy.write(chunk) :]
        except OSError as error:
            raise LazyMHPError(
                f"{label}: could not copy it to {tempfile.gettempdir()}: {str(error.strerror).lower()}. "
                "Set TMPDIR to a folder with room."
            ) from None
        if copy.tell() == 0:
            raise LazyMHPError(f"{label} is empty. Check the command that feeds it.")
        yield Input(f"/proc/{os.getpid()}/fd/{copy.fileno()}" if nameless else copy.name, label)
