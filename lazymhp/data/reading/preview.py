"""The header and the first rows of a table, from which its columns are chosen."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...spelling import flag
from ..text.texts import shown

Places = tuple[int, ...]  # the columns that together make one role


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


@dataclass(frozen=True)
class Preview:
    header: Sequence[str]  # empty names if there is none
    rows: Sequence[Sequence[str]]

    @property
    def places(self) -> range:
        return range(len(self.header))

    def cells(self, place: int) -> list[str]:
        """Those that are filled."""
        return [row[place][:100] for row in self.rows if place < len(row) and row[place]]

    def holds(self, place: int, pattern: str) -> bool:
        """In nine cells of ten, so that one bad row cannot change the choice."""
        cells = self.cells(place)
        fitting = sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in cells)
        return fitting > 0 and fitting >= min(0.9 * len(cells), max(len(cells) - 1, 2))

    def name(self, place: int) -> str:
        """Without letter case, punctuation, or a unit in brackets."""
        return plain(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", self.header[place][:200]))

    def named(self, pattern: str, among: Iterable[int] | None = None) -> list[int]:
        among = self.places if among is None else among
        return [place for place in among if re.fullmatch(pattern, self.name(place))]

    def title(self, *places: int) -> str:
        names = ((place, self.header[place]) for place in places)
        return " + ".join(
            (name if name.isprintable() and len(name) < 60 else shown(name)) or f"column {place + 1}"
            for place, name in names
        )

    def as_flag(self, role: str, *places: int) -> str:
        """What a user would type to give these columns the role."""
        names = [self.header[place] for place in places]
        is_usable = all(name.isprintable() and 0 < len(name) < 60 and "+" not in name for name in names)
        value = "+".join(names if is_usable else (str(place + 1) for place in places))
        return flag(f"{role}_col", value, typed=shlex.quote(value))

    def picture(self) -> list[str]:
        width = min(len(self.header), 12)
        numbers = [f"({place + 1})" for place in range(width)]
        rows = [numbers, *[self.header] * any(self.header), *self.rows[:3]]
        cells = [[_short(row[place]) if place < len(row) else "" for place in range(width)] for row in rows]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells]


def _short(cell: str) -> str:
    cell = cell if len(cell) <= 24 else cell[:21] + "..."
    return "".join(letter if letter.isprintable() else " " for letter in cell)
