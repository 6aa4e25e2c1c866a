"""Two files with a sequence a line: its entities in one, and their times in the other, as RMTPP has them."""

from collections.abc import Iterator
from itertools import zip_longest

from ...system.units import plural
from ..reading.rows import Reading, Rows, SequenceRecord, sequence_rows
from ..text.decoding import with_plain_line_ends
from ..text.pairing import tokens
from ..text.raw_files import RawFile


def read(file: RawFile, reading: Reading) -> Iterator[Rows]:
    assert file.times is not None
    reading.refuse_marks("a pair of files")
    layout = "one sequence" if file.is_column else "a sequence a line"
    reading.description = f"{layout}, with the times in {file.times.label}"
    reading.is_nameless = True
    yield from sequence_rows(_sequences(file, file.times, reading))


def _sequences(file: RawFile, time_file: RawFile, reading: Reading) -> Iterator[tuple[int, SequenceRecord]]:
    lines = zip_longest(_lines(file, reading), _lines(time_file, reading), fillvalue=list[str]())
    for number, (entities, times) in enumerate(lines, 1):
        if len(entities) != len(times):
            cause = f"it has {plural(len(entities), 'event')}, and that line of {time_file.label} has"
            reading.reject_line(number, f"{cause} {plural(len(times), 'time')}. Give a time for each event.")
        elif entities:
            yield len(times), (number, f"{reading.name}:{1 if file.is_column else number}", entities, times)


def _lines(file: RawFile, reading: Reading) -> Iterator[list[str]]:
    for block in reading.blocks(file):
        yield from map(tokens, with_plain_line_ends(block).decode().split("\n")[:-1])
