"""Two files with a sequence a line: its entities in one, and their times in the other, as RMTPP has them."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from ...columns.arrays import text_array
from ...system.units import plural
from ..reading.rows import Reading, Rows, make_rows
from ..text.decoding import with_plain_line_ends
from ..text.pairing import tokens
from ..text.raw_files import RawFile
from ..text.texts import pick

_BATCH_EVENTS = 200_000
_Line = tuple[int, int, list[str], list[str]]  # its number, its sequence, its entities and their times


def read(file: RawFile, reading: Reading) -> Iterator[Rows]:
    assert file.times is not None
    reading.refuse_marks("a pair of files")
    reading.description = (
        f"{'one sequence' if file.is_column else 'a sequence a line'}, with the times in {file.times.label}"
    )
    batch: list[_Line] = []
    size = 0
    for number, (entities, times) in enumerate(
        zip_longest(_lines(file, reading), _lines(file.times, reading), fillvalue=list[str]()), 1
    ):
        if len(entities) != len(times):
            cause = (
                f"it has {plural(len(entities), 'event')}, and that line of {file.times.label} has "
                f"{plural(len(times), 'time')}."
            )
            reading.reject_line(number, f"{cause} Give a time for each event.")
        elif entities:
            batch.append((number, 1 if file.is_column else number, entities, times))
            size += len(times)
        if size >= _BATCH_EVENTS:
            yield _rows(batch, reading)
            batch, size = [], 0
    if batch:
        yield _rows(batch, reading)


def _lines(file: RawFile, reading: Reading) -> Iterator[list[str]]:
    for block in reading.blocks(file):
        yield from map(tokens, with_plain_line_ends(block).decode().split("\n")[:-1])


def _rows(batch: list[_Line], reading: Reading) -> Rows:
    numbers, sequences, entities, times = zip(*batch, strict=True)
    line = np.repeat(np.arange(len(batch)), list(map(len, times)))
    return make_rows(
        np.array(numbers)[line],
        sequence=pick(reading.names_by_position(np.array(sequences)), line),
        entity=text_array(name for names in entities for name in names),
        time=text_array(time for own in times for time in own),
    )
