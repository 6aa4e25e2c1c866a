"""The one way in for every command that takes events."""

from typing import Any

from ..errors import LazyMHPError
from ..events import Events
from ..inputs import open_input
from .event_table import read_event_table


def read_events(source: Any) -> Events:
    """Events from an event table. `-` is standard input."""
    if isinstance(source, Events):
        return source
    with open_input(source) as opened:
        events = read_event_table(opened) if opened.is_parquet() else None
    if events is None:
        raise LazyMHPError(f"{opened.label}: this is not an event table.")
    return events
