"""Finding a file of entities beside a file of their times, such as event-train.txt and time-train.txt."""

import re
from dataclasses import replace

from ...errors import LazyMHPError
from .decoding import to_utf8
from .raw_files import RawFile

_ENTITIES = re.compile(r"(?i)(?<![a-z])(?:event|mark|marker|type|label)s?(?![a-z])(?=[^/]*$)")
# How much of each file is compared. It should hold a long first line and the start of a second.
_HEAD_BYTES = 1 << 18


def tokens(line: str) -> list[str]:
    """Split a line at spaces and semicolons if they separate its values, and else at spaces and commas."""
    separator = ";" if re.search(r"[^\s,][\s;]+\S", line) and ", " not in line else ","
    return line.replace(separator, " ").replace('"', " ").split()


def possible_pairs(files: list[RawFile]) -> dict[int, int]:
    """Map the index of each file of entities to that of its file of times, judging by names alone."""
    indices = {file.label.casefold(): index for index, file in enumerate(files)}
    names = (
        (index, _ENTITIES.sub(word, file.label, 1).casefold())
        for index, file in enumerate(files)
        for word in ("time", "times", "timestamps")
    )
    return {index: indices[name] for index, name in names if indices.get(name, index) != index}


def paired(entities: RawFile, times: RawFile) -> RawFile | None:
    """Return `entities` with `times` attached, or None if their first lines do not fit together.

    They fit if the times are numbers, and as many as the entities.
    """
    try:
        names, numbers = _first_lines(entities), _first_lines(times)
    except LazyMHPError:
        return None
    if not (names and numbers) or (len(numbers) > 1 and len(names[0]) != len(numbers[0])):
        return None
    first_times = numbers[0][:-1] or numbers[0]  # the last may be cut short
    if not all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", cell, re.I) for cell in first_times):
        return None
    is_column = len(numbers) > 1 and all(len(line) <= 1 for line in numbers)
    return replace(entities, times=times, is_column=is_column)


def _first_lines(file: RawFile) -> list[list[str]]:
    text = next(to_utf8(file.chunks(_HEAD_BYTES), file.label, on_warning=lambda _: None), b"").decode()
    return [cells for line in text.splitlines()[:50] if (cells := tokens(line))]
