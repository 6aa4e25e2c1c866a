"""Finding a file of entities beside a file of their times, such as event-train.txt and time-train.txt."""

import re
from dataclasses import replace

from ...errors import LazyMHPError
from .decoding import to_utf8
from .raw_files import RawFile

_ENTITIES = re.compile(r"(?i)(?<![a-z])(?:event|mark|marker|type|label)s?(?![a-z])(?=[^/]*$)")
_HEAD_BYTES = 1 << 18


def tokens(line: str) -> list[str]:
    separator = ";" if re.search(r"[^\s,][\s;]+\S", line) and ", " not in line else ","
    return line.replace(separator, " ").replace('"', " ").split()


def possible_pairs(files: list[RawFile]) -> dict[int, int]:
    """By their names alone: the position of each file of entities, and that of its times."""
    indices = {file.label.casefold(): index for index, file in enumerate(files)}
    names = (
        (index, _ENTITIES.sub(word, file.label, 1).casefold())
        for index, file in enumerate(files)
        for word in ("time", "times", "timestamps")
    )
    return {index: indices[name] for index, name in names if indices.get(name, index) != index}


def paired(entities: RawFile, times: RawFile) -> RawFile | None:
    """If the second holds only numbers, and its first line as many as the first's."""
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
