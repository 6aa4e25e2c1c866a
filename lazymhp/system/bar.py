"""The line that shows the innermost stage of the work, on a terminal or in a notebook."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from .progress import DISPLAY, Reporter, Status, stage

_DELAY = 0.5  # seconds; quicker work shows nothing
_INTERVAL = 0.1  # seconds between two drawings
_WIDTH_IF_UNKNOWN = 80  # the terminals of some containers and remote shells report zero


@dataclass
class _Stage:
    status: Status
    began: float
    first_count: tuple[int, float] | None = None  # and its time: what came before does not count to the pace

    def line(self, width: int) -> str:
        from tqdm import tqdm

        status, now = self.status, time.monotonic()
        gone = f"{tqdm.format_interval(now - self.began)} gone"
        detail = f", {status.detail}" if status.detail else ""
        if not status.total or self.first_count is None:
            return f"{status.label}: {gone}{detail}"[:width]
        done, since = status.done - self.first_count[0], self.first_count[1]
        left = tqdm.format_interval((now - since) / done * (status.total - status.done)) if done > 0 else "?"
        counts = (tqdm.format_sizeof(n) if status.total > 9999 else n for n in (status.done, status.total))
        head = f"{status.label} {'/'.join(map(str, counts))}{status.unit}"
        layout = f"{head} |{{bar}}| {gone}, {'at most ' * status.may_end_early}{left} left{detail}"
        is_ascii = not (sys.stderr.encoding or "").lower().startswith("utf")
        return tqdm.format_meter(status.done, status.total, 0, width, ascii=is_ascii, bar_format=layout)


class _Line:
    """The progress line of a terminal. A thread draws it, so its clock also moves during a long call."""

    def __init__(self) -> None:
        self.stages: list[_Stage] = []
        self.lock = threading.RLock()
        self.length = 0

    @contextmanager
    def showing(self, status: Status) -> Iterator[Reporter]:
        entry, has_ended = _Stage(status, time.monotonic()), threading.Event()

        def report(status: Status) -> None:
            if status.label != entry.status.label:
                entry.first_count = None
            entry.status = status
            if entry.first_count is None and status.total:
                entry.first_count = status.done, time.monotonic()
                if status.is_urgent:
                    self._draw(entry)

        def tick() -> None:
            while not has_ended.wait(_INTERVAL):
                if self.length or time.monotonic() - entry.began > _DELAY:
                    self._draw(entry)

        try:
            self.stages.append(entry)
            threading.Thread(target=tick, daemon=True).start()
            yield report
        finally:
            has_ended.set()
            with self.wiped():
                self.stages[:] = [other for other in self.stages if other is not entry]

    @contextmanager
    def wiped(self) -> Iterator[None]:
        with self.lock:
            if self.length:
                self._write("", "\r")
            yield

    def _draw(self, entry: _Stage) -> None:
        with self.lock:
            if self.stages and self.stages[-1] is entry:
                self._write(entry.line((self._columns() or _WIDTH_IF_UNKNOWN) - 1))

    def _columns(self) -> int:
        with suppress(OSError, ValueError):
            return os.get_terminal_size(sys.stderr.fileno()).columns
        return 0

    def _write(self, text: str, end: str = "") -> None:
        with suppress(OSError):  # the terminal may be gone
            sys.stderr.write(f"\r{text:<{self.length}}{end}")
            sys.stderr.flush()
        self.length = len(text)


class _NotebookLine(_Line):
    """One output of the cell, which is drawn anew."""

    handle: Any = None

    def _columns(self) -> int:
        return 100

    def _write(self, text: str, end: str = "") -> None:
        if self.handle is None:
            display = sys.modules["IPython.display"].display
            self.handle = display({"text/plain": text}, raw=True, display_id=True)
        elif text or not self.stages[1:]:  # an empty line between two stages would flicker
            self.handle.update({"text/plain": text}, raw=True)
        self.length = len(text) or len(self.stages[1:])


_LINE = _Line()
wiped = _LINE.wiped  # for writing anything else to the terminal


@contextmanager
def stages_shown(are_wanted: bool) -> Iterator[None]:
    """Show progress within the block, if it is wanted and standard error is a terminal."""
    token = DISPLAY.set(_LINE.showing if are_wanted and sys.stderr.isatty() else None)
    try:
        yield
    finally:
        DISPLAY.reset(token)


@contextmanager
def shown_in_notebook(label: str) -> Iterator[None]:
    """Show progress within the block, if this is a notebook and nothing shows it already."""
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if DISPLAY.get() or not hasattr(shell, "kernel"):
        yield
        return
    token = DISPLAY.set(_NotebookLine().showing)
    try:
        with stage(label):
            yield
    finally:
        DISPLAY.reset(token)
