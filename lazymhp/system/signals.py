"""Putting off a request to stop until nothing would be lost by it."""

import signal
import threading
import time
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SAME_REQUEST_SECONDS = 1.0  # `timeout` and shells may deliver one request twice


class HeldSignals:
    """Delays stop signals between `hold` and `release`. A second, later signal is obeyed at once."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._since = 0.0
        self._handlers: dict[int, Any] = {}

    def hold(self) -> None:
        if self._handlers or threading.current_thread() is not threading.main_thread():
            return
        for number in STOP_SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._handlers[number] = signal.signal(number, self._note)

    def release(self) -> None:
        """Give a noted signal to the handler that was there before, which usually raises."""
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        number, self.pending = self.pending, None
        if number is not None:
            signal.raise_signal(number)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.pending is None:
            self.pending, self._since = number, time.monotonic()
        elif time.monotonic() - self._since > _SAME_REQUEST_SECONDS:
            self.release()

    def __enter__(self) -> None:
        self.hold()

    def __exit__(self, *_: object) -> None:
        self.release()
