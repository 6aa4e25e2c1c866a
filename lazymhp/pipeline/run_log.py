"""The log of `run`: one JSON line for each run, however it ends."""

import fcntl
import json
import os
import time
from contextlib import suppress
from typing import Any, Self

from .. import __version__
from ..errors import GateError, LazyMHPError, LockedError, first_line
from ..files.outputs import explained_failure, is_standard_output, is_stream
from ..system.signals import HeldSignals


class RunLog:
    """Collects one run's `record`, and appends it to the log even if the run fails.

    The file is opened first, so that an unwritable log stops the run.
    """

    def __init__(self, path: str) -> None:
        self.path, self._began, self._is_written = path, time.perf_counter(), False
        self.record: dict[str, Any] = {
            "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "outcome": None,
            "exit_status": 0,
            "version": __version__,
        }
        with explained_failure(path):
            flags = os.O_APPEND | (os.O_WRONLY if is_stream(path) else os.O_RDWR | os.O_CREAT)
            self._descriptor = os.dup(1) if is_standard_output(path) else os.open(path, flags, 0o666)

    def write(self) -> None:
        self.record["seconds"] = round(time.perf_counter() - self._began, 3)
        line = json.dumps(self.record).encode() + b"\n"
        with HeldSignals(), explained_failure(self.path):
            self._is_written = True
            (os.write if is_stream(self.path) else _append_whole)(self._descriptor, line)

    def last_model(self) -> str | None:
        """The digest of the published model, as the log last knew it."""
        found = None
        if not is_stream(self.path):
            with explained_failure(self.path), open(self.path, "rb") as file:
                for line in file:
                    with suppress(ValueError, KeyError, TypeError):
                        found = json.loads(line)["model_sha256"]
        return found

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if error and not self._is_written:
                self.record |= _ending(error, self.record["outcome"])
                with suppress(LazyMHPError):  # the first error is the one to report
                    self.write()
        finally:
            os.close(self._descriptor)


def is_run_log(path: str) -> bool:
    """Tell whether a log may be appended at this path: no file is there, or one that runs have written."""
    if not os.path.isfile(path):
        return True
    with explained_failure(path), open(path, "rb") as file:
        first = file.readline(1 << 10)
    return not first or b'"exit_status"' in first


def _ending(error: BaseException, outcome: str | None) -> dict[str, Any]:
    status = getattr(error, "exit_status", 130 if isinstance(error, KeyboardInterrupt) else 1)
    if not isinstance(error, Exception):
        return {"outcome": outcome or "interrupted", "exit_status": status}
    name = {GateError.exit_status: "rejected", LockedError.exit_status: "locked"}.get(status, "failed")
    message = str(error) if isinstance(error, LazyMHPError) else first_line(error)
    return {"outcome": outcome or name, "exit_status": status, "error": message}


def _append_whole(descriptor: int, line: bytes) -> None:
    with suppress(OSError):  # a run that finds its outputs locked writes here too
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    size = os.fstat(descriptor).st_size
    if size and os.pread(descriptor, 1, size - 1) != b"\n":  # a power cut may have left half a line
        line = b"\n" + line
    try:
        while line:
            line = line[os.write(descriptor, line) :]
    except OSError:
        os.ftruncate(descriptor, size)
        raise
    finally:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
