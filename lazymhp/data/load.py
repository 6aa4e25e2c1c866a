"""The one way in for every command that takes events."""

import os
from typing import Any

from ..errors import SettingError
from ..events import Events
from ..files.event_table import read_event_table
from ..files.inputs import Input, open_input
from ..system.machine import thread_count


def read_events(source: Any) -> Events:
    """Events from a path, or from a pandas, Polars or Arrow table with `sequence`, `entity` and `time`.

    The path may be an event table, any Parquet file or folder, a raw file that `preprocess` reads without
    options, or `-` for standard input. In all but raw files, a further column `mark` gives the marks.
    """
    return load_events(source, None)


def load_events(source: Any, threads: int | None) -> Events:
    if isinstance(source, Events):
        return source
    if not isinstance(source, str | os.PathLike | Input):
        if not hasattr(source, "__arrow_c_stream__") and not hasattr(source, "iloc"):
            raise SettingError(
                f"events cannot be read from a {type(source).__name__}. "
                "Give a path, or a pandas, Polars or Arrow table."
            )
        return _raw_events(source)
    with open_input(source) as opened:
        events = read_event_table(opened, thread_count(threads)) if opened.is_parquet() else None
        return _raw_events(opened) if events is None else events


def _raw_events(source: Any) -> Events:
    from .preprocess import raw_events  # an event table needs none of the readers

    return raw_events(source)
