"""One run at a time for each output."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import LockedError
from .inputs import PathLike
from .outputs import explained_failure, hidden_prefix, real_target

_WAITS_FOR_HOLDER = 20  # of 5 ms each: the holder signs the lock just after taking it


@contextmanager
def output_lock(name: PathLike, command: str = "lazymhp") -> Iterator[None]:
    """Hold the lock of this file, or fail at once.

    It is the kernel's lock on a hidden file beside the output, so it ends with the process however that
    ends. The file itself means nothing: a killed run leaves it, and the next run removes it.
    """
    with explained_failure(name):
        path = hidden_prefix(real_target(name)) + "lock"
        descriptor = _acquire(path, os.fspath(name))
    try:
        with suppress(OSError):  # on a full disk, or in another user's file, the lock holds unsigned
            os.ftruncate(descriptor, 0)
            os.write(descriptor, _signature(command).encode(errors="replace"))
        yield
    finally:
        with suppress(OSError):
            os.unlink(path)
        os.close(descriptor)


def _acquire(path: str, label: str) -> int:
    while True:
        descriptor = _open(path)
        try:
            is_exclusive = _lock(descriptor)
        except BlockingIOError:
            holder = _holder(descriptor)
            os.close(descriptor)
            raise LockedError(
                f"{label}: another run holds its lock{holder}. Wait for that run to end, or write elsewhere."
            ) from None
        except OSError:  # some network file systems have no locks; outputs are still whole there
            return descriptor
        # The last holder may have removed the file between our opening and locking it.
        try:
            if os.path.samestat(os.fstat(descriptor), os.lstat(path)):
                if is_exclusive:
                    return descriptor
                os.unlink(path)  # another user's, and not in use: make way for one that we can lock
        except FileNotFoundError:
            pass
        except PermissionError:  # the shared lock still keeps the file's owner out
            return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> bool:
    """Lock the file without waiting, and return whether the lock is exclusive.

    On NFS an exclusive lock needs a file that is open for writing, so it may only be shared.
    """
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno != errno.EBADF:
            raise
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    return True


def _open(path: str) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except PermissionError:
        if not os.path.exists(path):
            raise
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)


def _signature(command: str) -> str:
    import pwd

    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        user = f"user {os.getuid()}"
    since = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
    return f"`{command}`, pid {os.getpid()} of {user} on {os.uname().nodename}, since {since}"


def _holder(descriptor: int) -> str:
    for _ in range(_WAITS_FOR_HOLDER):
        if signature := os.pread(descriptor, 400, 0).decode(errors="replace"):
            return f" ({''.join(filter(str.isprintable, signature))})"
        time.sleep(0.005)
    return ""
