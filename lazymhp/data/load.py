"""Loading events from any source. Every command and function that takes events goes through here."""

import os
from typing import Any, Unpack

from ..errors import LazyMHPError, SettingError
from ..events import Events
from ..files.event_table import read_event_table
from ..files.inputs import Input, open_input
from ..spelling import command, flag
from ..system.machine import thread_count
from .preprocess_options import PreprocessOptions, ReadOptions


def read_events(source: Any, *, end_times: Any = None, **options: Unpack[ReadOptions]) -> Events:
    """Read events from files, from a data frame, or from tick's lists.

    The format, the columns and the form of the times are detected. The options, which are the flags of
    `lazymhp preprocess`, override that and choose the windows and filters. None means the default.

    Parameters
    ----------
    source : path, list of paths, table, list of realizations, or Events
        A path may be an event table, a raw file, a folder, or `-` for standard input. A table is from pandas,
        Polars or Arrow, with a row for each event. A realization is, as in tick, a list with an array of
        times for each node. `Events` are returned as they are, and take no options.
    end_times : float or array of shape (realizations,), optional
        Only for realizations: each is observed from 0 to this time, by default its last event.
    format : {"auto", "table", "cascades", "netinf", "memetracker", "easytpp"}, default "auto"
        The format of text files, if the detected one is wrong.
    sequence_col : str or int, optional
        The column that says which sequence (realization) an event is in: a name, a number counted from 1,
        several as "A+B", or "none" if all events are in one. By default it is found by its name.
    entity_col : str or int, optional
        The column that says which entity (node) acted, in the same forms. "none" means a single entity.
    time_col : str or int, optional
        The column of the times, or several to join, as in "Date+Time".
    mark_col : str or int, optional
        A column with a number or a name for each event, such as its size, or "none". By default, a column
        `mark` of a Parquet file or of a table in memory.
    count_col : str or int, optional
        A column with the number of events that each row stands for. By default each row is one event.
    time_format : str, optional
        A pattern such as "%d/%m/%Y", or one of "day-first", "month-first", "year-first", "iso",
        "decimal-comma", "decimal-point", "duration" and "excel". Needed only if the times are ambiguous or
        unusual.
    time_unit : str, optional
        The unit of numeric times, such as "seconds" or "days". Dates always become seconds since 1970.
    time_zone : str, optional
        The zone of the events' local time: an IANA name such as "Europe/Berlin", or an offset such as
        "+05:30". Dates without an offset are read in it. By default, the zone that the times carry, or UTC.
    delimiter : str, optional
        What separates the cells of a text table. "tab" and "space" name those.
    encoding : str, optional
        The encoding of text files, such as "cp1251". UTF-8, UTF-16 and Windows-1252 are detected.
    sheet : str or int, optional
        The sheet of an Excel workbook: its name, or a number counted from 1.
    start : float, str or datetime, optional
        Where the observation windows start: a time, or "first" or "last" for each sequence's own first or
        last event. Earlier events become history, which excites but is not scored. By default, the value in
        `start_col`, or else the earliest time of all.
    end : float, str or datetime, optional
        Where the windows end, in the same forms. Later events are dropped. By default, the value in
        `end_col`, or else the latest time of all.
    start_col : str or int, optional
        A column with the start of each sequence's window, or "none". By default it is found by its name.
    end_col : str or int, optional
        A column with the end of each sequence's window, or "none". By default it is found by its name.
    given_first : bool, default False
        Start each window just after the sequence's first time, so that the event that began a cascade is
        conditioned on and not scored.
    min_sequence_events : int, default 0
        Drop the sequences that have fewer events, once rare entities are dropped.
    min_entity_events : int, default 0
        Drop the events of entities that have fewer events.
    drop_duplicates : bool, default False
        Keep only one of the rows that are equal in sequence, entity and time.
    on_bad_row : {"error", "skip"}, default "error"
        Whether a bad row raises an error, or is left out with a warning.
    memory_limit : str or int, default "2G"
        The memory for reading and sorting, in bytes or as in "500M". What does not fit goes to temporary
        files in TMPDIR. The result itself is held in memory.

    Returns
    -------
    Events
        The events, in order of time within each sequence, with each sequence's window.

    Raises
    ------
    LazyMHPError
        If the input cannot be read, or can be read in two ways. The message says what to change.

    Examples
    --------
    >>> events = lazymhp.read_events("posts.csv", sequence_col="thread", entity_col="user")
    >>> events = lazymhp.read_events([[[0.5, 2.0], [1.0]]], end_times=3)  # one realization of two nodes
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
    return _raw_events([source] if isinstance(source, str | os.PathLike) else source, options)


def load_events(source: Any, threads: int | None) -> Events:
    """Load events with the default options. `threads` is for reading an event table."""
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
    """Read raw events for a caller that takes no reading options. Errors say where such options go."""
    try:
        return _raw_events(source, {})
    except LazyMHPError as error:
        first, *preview = str(error).split("\n")
        if any(f" {flag(name)}" in first or f" {name}=" in first for name in PreprocessOptions.described()):
            error.args = ("\n".join([f"{first} Such options go to {command('preprocess')}.", *preview]),)
        raise


def _raw_events(source: Any, options: ReadOptions) -> Events:
    from .preprocess import raw_events  # an event table needs none of the readers

    for unknown in options.keys() - PreprocessOptions.described().keys():
        known = ", ".join(PreprocessOptions.described())
        raise TypeError(f"read_events() got an unexpected keyword argument {unknown!r}. It takes {known}.")
    is_table = hasattr(source, "__arrow_c_stream__") or hasattr(source, "iloc")
    if not is_table and not isinstance(source, list | tuple):
        raise SettingError(
            f"events cannot be read from a {type(source).__name__}. "
            "Give a path, or a pandas, Polars or Arrow table."
        )
    return raw_events(source, PreprocessOptions.chosen_in(options))
