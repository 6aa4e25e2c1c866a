"""The one way in for every command that takes events."""

import os
from typing import Any

from ..errors import LazyMHPError, SettingError
from ..events import Events
from ..files.event_table import read_event_table
from ..files.inputs import Input, open_input
from ..spelling import command, flag
from ..system.machine import thread_count


def read_events(source: Any, *, end_times: Any = None, **options: Any) -> Events:
    """Events from a path or a list of paths, from a pandas, Polars or Arrow table, or from tick's lists.

    The path may be an event table, a raw file or folder, or `-` for standard input. The options are the flags
    of `lazymhp preprocess`: `sequence_col`, `entity_col`, `time_col`, `time_unit`, `start`, `end` and the
    rest. In all but raw files, a further column `mark` gives the marks.

    tick's form is a list of realizations, each a list with an array of times for each node. A realization is
    observed from 0 to its entry in `end_times`, by default its last event.
    """
    is_list = isinstance(source, list | tuple)
    are_paths = is_list and bool(source) and all(isinstance(part, str | os.PathLike) for part in source)
    if is_list and not are_paths:
        from .realizations import realizations_table

        source = realizations_table(source, end_times)
    elif end_times is not None:
        raise SettingError(
            f"`end_times` goes with a list of realizations. For a table, give {flag('end')} or "
            f"{flag('end_col')}."
        )
    if not options and not is_list:
        return load_events(source, None)
    if isinstance(source, Events):
        raise SettingError("these events are read already. Give the options with their file or data frame.")
    return _raw_events(
        source if are_paths or not isinstance(source, str | os.PathLike) else [source], options
    )


def load_events(source: Any, threads: int | None) -> Events:
    if isinstance(source, Events):
        return source
    if isinstance(source, list | tuple):
        return read_events(source)
    if not isinstance(source, str | os.PathLike | Input):
        return _with_defaults(source)
    with open_input(source) as opened:
        events = read_event_table(opened, thread_count(threads)) if opened.is_parquet() else None
        return _with_defaults([opened]) if events is None else events


def _with_defaults(source: Any) -> Events:
    """The caller has none of the flags that the readers' advice names."""
    try:
        return _raw_events(source, {})
    except LazyMHPError as error:
        first, *preview = str(error).split("\n")
        if _names_an_option(first):
            error.args = ("\n".join([f"{first} Such options go to {command('preprocess')}.", *preview]),)
        raise


def _names_an_option(message: str) -> bool:
    from .preprocess import PreprocessOptions

    return any(
        f" {flag(name)}" in message or f" {name}=" in message for name in PreprocessOptions.described()
    )


def _raw_events(source: Any, options: dict[str, Any]) -> Events:
    from .preprocess import PreprocessOptions, raw_events  # an event table needs none of the readers

    for unknown in options.keys() - PreprocessOptions.described().keys():
        known = ", ".join(PreprocessOptions.described())
        raise TypeError(f"read_events() got an unexpected keyword argument {unknown!r}. It takes {known}.")
    if (
        not isinstance(source, list | tuple)
        and not hasattr(source, "__arrow_c_stream__")
        and not hasattr(source, "iloc")
    ):
        raise SettingError(
            f"events cannot be read from a {type(source).__name__}. "
            "Give a path, or a pandas, Polars or Arrow table."
        )
    return raw_events(source, PreprocessOptions.chosen_in(options))
