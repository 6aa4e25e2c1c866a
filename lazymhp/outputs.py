"""Writing files whole or not at all."""

import errno
import fcntl
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from .errors import LazyMHPError
from .inputs import PathLike

_FIXES = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.EDQUOT: "Free some space, or write elsewhere.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or write elsewhere.",
    errno.ENOENT: "Create its folder first.",
    errno.EISDIR: "Name a file, not a folder.",
}


def is_standard_output(name: PathLike) -> bool:
    return os.fspath(name) in ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def is_stream(name: PathLike) -> bool:
    """Whether the output is a pipe or a device, which is written in place and cannot be replaced."""
    if is_standard_output(name) or os.fspath(name).startswith(("/dev/fd/", "/dev/stderr", "/proc/self/fd/")):
        return True
    return os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)


@contextmanager
def whole_output(name: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `name` only if the block ends well."""
    with _explained(name):
        if is_standard_output(name):
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_stream(name):
            with open(name, "ab") as stream:
                yield stream
        else:
            target = _target(name)
            with _draft(target) as (draft, file):
                yield file
                file.flush()
                os.fsync(file.fileno())
                os.replace(draft, target)
            _sync_folder(os.path.dirname(target))


def check_writable(name: PathLike) -> None:
    """Fail now if `whole_output` would fail to start, so that no long run is wasted."""
    if not is_stream(name):
        with _explained(name), _draft(_target(name)) as (_, file):
            file.write(b"\0")
            file.flush()


@contextmanager
def _explained(name: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        label = "standard output" if is_standard_output(name) else os.fspath(name)
        cause = os.strerror(error.errno).lower() if error.errno else str(error)
        fix = _FIXES.get(error.errno or 0, "Check the permissions of it and its folder, or write elsewhere.")
        raise LazyMHPError(f"{label}: cannot be written: {cause}. {fix}") from None


def _target(name: PathLike) -> str:
    """The file behind any links, so that a link stays a link."""
    target = os.path.realpath(name)
    if os.path.isdir(target) or os.fspath(name).endswith(os.sep):
        raise OSError(errno.EISDIR, "")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "")
    return target


@contextmanager
def _draft(target: str) -> Iterator[tuple[str, BinaryIO]]:
    """A hidden file beside the target. It is locked while in use, which tells it from a killed run's."""
    folder, name = os.path.split(target)
    prefix = f".{os.fsdecode(os.fsencode(name)[:200])}.lazymhp-"
    _clear_leftovers(folder, prefix)
    draft = os.path.join(folder, f"{prefix}{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            with suppress(FileNotFoundError):
                _copy_permissions(os.stat(target), file.fileno())
            yield draft, file
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _copy_permissions(old: os.stat_result, descriptor: int) -> None:
    for owner in (old.st_uid, -1):  # only root may give a file away, but anyone may keep its group
        with suppress(PermissionError):
            os.fchown(descriptor, owner, old.st_gid)
            break
    with suppress(PermissionError):
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def _clear_leftovers(folder: str, prefix: str) -> None:
    is_draft = re.compile(re.escape(prefix) + r"[0-9a-f]{12}\.tmp").fullmatch
    with suppress(OSError):
        for name in filter(is_draft, os.listdir(folder)):
            with suppress(OSError), open(os.path.join(folder, name), "rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.unlink(file.name)


def _sync_folder(folder: str) -> None:
    """Make the rename survive a power cut, where the file system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
