"""The header and the first rows of a table, from which its columns are chosen."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...spelling import flag
from ..text.strings import shown

Indices = tuple[int, ...]  # the columns that together make one role


def normalized(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


@dataclass(frozen=True)
class Preview:
    header: Sequence[str]  # empty names if there is none
    rows: Sequence[Sequence[str]]

    @property
    def indices(self) -> range:
        return range(len(self.header))

    def cells(self, index: int) -> list[str]:
        """Those that are filled."""
        return [row[index][:100] for row in self.rows if index < len(row) and row[index]]

    def holds(self, index: int, pattern: str) -> bool:
        """In nine cells of ten, so that one bad row cannot change the choice."""
        cells = self.cells(index)
        fitting = sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in cells)
        return fitting > 0 and fitting >= min(0.9 * len(cells), max(len(cells) - 1, 2))

    def name(self, index: int) -> str:
        """Without letter case, punctuation, or a unit in brackets."""
        return normalized(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", self.header[index][:200]))

    def named(self, pattern: str, among: Iterable[int] | None = None) -> list[int]:
        among = self.indices if among is None else among
        return [index for index in among if re.fullmatch(pattern, self.name(index))]

    def title(self, *indices: int) -> str:
        names = ((index, self.header[index]) for index in indices)
        return " + ".join(
            (name if name.isprintable() and len(name) < 60 else shown(name)) or f"column {index + 1}"
            for index, name in names
        )

    def as_flag(self, role: str, *indices: int) -> str:
        """What a user would type to give these columns the role."""
        names = [self.header[index] for index in indices]
        is_usable = all(name.isprintable() and 0 < len(name) < 60 and "+" not in name for name in names)
        value = "+".join(names if is_usable else (str(index + 1) for index in indices))
        return flag(f"{role}_col", value, typed=shlex.quote(value))

    def picture(self) -> list[str]:
        width = min(len(self.header), 12)
        numbers = [f"({index + 1})" for index in range(width)]
        rows = [numbers, *[self.header] * any(self.header), *self.rows[:3]]
        cells = [[_short(row[index]) if index < len(row) else "" for index in range(width)] for row in rows]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells]


def _short(cell: str) -> str:
    cell = cell if len(cell) <= 24 else cell[:21] + "..."
    return "".join(letter if letter.isprintable() else " " for letter in cell)
