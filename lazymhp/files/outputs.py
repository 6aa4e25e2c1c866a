"""Writing files whole or not at all."""

import errno
import fcntl
import os
import re
import resource
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import BinaryIO

from ..errors import LazyMHPError
from ..system.mounts import mounts
from ..system.signals import HeldSignals
from ..system.units import describe_bytes
from .inputs import PathLike

_FIXES = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.EDQUOT: "Free some space, or write elsewhere.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or write elsewhere.",
    errno.ENOENT: "Create its folder first.",
    errno.EISDIR: "Name a file, not a folder.",
    errno.ENOTDIR: "Check the path.",
    errno.ENAMETOOLONG: "Give it a shorter name.",
    errno.EROFS: "Write elsewhere.",
    errno.EBUSY: "The file is itself a mount point, as a container's bind-mounted file is, so a new one "
    "cannot take its place. Mount its folder instead.",
}
# Inside `together`: what keeps the finished drafts, and the name, draft and target of each.
_Finished = list[tuple[PathLike, str, str]]
_WAITING: ContextVar[tuple[ExitStack, _Finished] | None] = ContextVar("waiting", default=None)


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
    with explained_failure(name):
        if is_standard_output(name):
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_stream(name):
            with open(name, "ab") as stream:
                yield stream
        else:
            target = real_target(name)
            with ExitStack() as stack:
                draft, file = stack.enter_context(_draft(target))
                yield file
                file.flush()
                os.fsync(file.fileno())
                if (waiting := _WAITING.get()) is None:
                    _replace(draft, target)
                else:
                    waiting[0].push(stack.pop_all())
                    waiting[1].append((name, draft, target))


@contextmanager
def together() -> Iterator[None]:
    """The files of every `whole_output` in the block take their places at its end, or none of them does."""
    finished: _Finished = []
    with ExitStack() as drafts:
        token = _WAITING.set((drafts, finished))
        try:
            yield
        finally:
            _WAITING.reset(token)
        with HeldSignals():
            for name, draft, target in finished:
                with explained_failure(name):
                    _replace(draft, target)


def check_writable(name: PathLike) -> None:
    """Fail now if `whole_output` would fail to start, so that no long run is wasted."""
    with explained_failure(name):
        if not is_stream(name):
            with _draft(real_target(name)) as (_, file):
                file.write(b"\0")
                file.flush()
        elif not is_standard_output(name) and not os.access(name, os.W_OK):
            raise OSError(errno.EACCES if os.path.exists(name) else errno.EBADF, "")


def check_room(name: PathLike, size: int) -> None:
    """Fail now if a file of at least `size` bytes could not be written beside the old one."""
    if is_stream(name):
        return
    with explained_failure(name):
        disk = os.statvfs(os.path.dirname(real_target(name)))
    free = (disk.f_bfree if os.geteuid() == 0 else disk.f_bavail) * disk.f_frsize
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if limit != resource.RLIM_INFINITY and size > limit:
        cause = f"files may have at most {describe_bytes(limit)}. {_FIXES[errno.EFBIG]}"
    elif disk.f_blocks and size > free:  # some file systems report no size at all
        cause = f"its disk has {describe_bytes(free)} of space left. {_FIXES[errno.ENOSPC]}"
    else:
        return
    raise LazyMHPError(f"{os.fspath(name)}: cannot be written: it needs {describe_bytes(size)}, and {cause}")


@contextmanager
def explained_failure(name: PathLike) -> Iterator[None]:
    """Turns the system's error in writing this output into ours."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        label = "standard output" if is_standard_output(name) else os.fspath(name)
        cause = os.strerror(error.errno).lower() if error.errno else str(error)
        fix = _FIXES.get(error.errno or 0, "Check the permissions of it and its folder, or write elsewhere.")
        raise LazyMHPError(f"{label}: cannot be written: {cause}. {fix}") from None


def real_target(name: PathLike) -> str:
    """The file behind any links, so that a link stays a link."""
    target = os.path.realpath(name)
    if os.path.isdir(target) or os.fspath(name).endswith(os.sep):
        raise OSError(errno.EISDIR, "")
    if os.path.exists(target) and any(mount.point == target for mount in mounts()):
        raise OSError(errno.EBUSY, "")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "")
    return target


def hidden_prefix(target: str) -> str:
    """Return the prefix of the hidden files beside `target`: its drafts and its lock."""
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{os.fsencode(name)[:200].decode(errors='ignore')}.lazymhp-")


@contextmanager
def _draft(target: str) -> Iterator[tuple[str, BinaryIO]]:
    """A hidden file beside the target. It is locked while in use, which tells it from a killed run's."""
    folder, prefix = os.path.split(hidden_prefix(target))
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
    """Give the new file the old one's group, owner and mode, as far as the system allows."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def _clear_leftovers(folder: str, prefix: str) -> None:
    is_draft = re.compile(re.escape(prefix) + r"[0-9a-f]{12}\.tmp").fullmatch
    with suppress(OSError):
        for name in filter(is_draft, os.listdir(folder)):
            with suppress(OSError), open(os.path.join(folder, name), "rb") as file:
                # A shared lock shows as well that nobody holds it, and NFS grants no other to a reader.
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                os.unlink(file.name)


def _replace(draft: str, target: str) -> None:
    os.replace(draft, target)
    with suppress(OSError):  # makes the rename survive a power cut, where the file system allows it
        descriptor = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
