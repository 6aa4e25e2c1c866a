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
    """Return a column name without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def bare_name(name: str) -> str:
    """Normalize a column name, without a unit in brackets as in `Time (s)`."""
    return normalized(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name[:200]))


@dataclass(frozen=True)
class Preview:
    header: Sequence[str]  # empty names if there is none
    rows: Sequence[Sequence[str]]

    @property
    def indices(self) -> range:
        return range(len(self.header))

    def cells(self, index: int) -> list[str]:
        """Return the cells of a column that are not empty, each cut to 100 characters."""
        return [row[index][:100] for row in self.rows if index < len(row) and row[index]]

    def holds(self, index: int, pattern: str) -> bool:
        """Whether about nine in ten of a column's cells match, so that one bad row cannot change a choice."""
        cells = self.cells(index)
        fitting = sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in cells)
        return fitting > 0 and fitting >= min(0.9 * len(cells), max(len(cells) - 1, 2))

    def name(self, index: int) -> str:
        """Return a column's name without letter case, punctuation, or a unit in brackets."""
        return bare_name(self.header[index])

    def named(self, pattern: str, among: Iterable[int] | None = None) -> list[int]:
        """Return the indices of the columns whose `name` matches the pattern."""
        among = self.indices if among is None else among
        return [index for index in among if re.fullmatch(pattern, self.name(index))]

    def title(self, *indices: int) -> str:
        """Return what messages call these columns."""
        names = (self.header[index] for index in indices)
        safe = (name if name.isprintable() and len(name) < 60 else shown(name) for name in names)
        return " + ".join(name or f"column {index + 1}" for index, name in zip(indices, safe, strict=True))

    def as_flag(self, role: str, *indices: int) -> str:
        """Return the option that a user would type to give these columns the role."""
        names = [self.header[index] for index in indices]
        is_usable = all(name.isprintable() and 0 < len(name) < 60 and "+" not in name for name in names)
        value = "+".join(names if is_usable else (str(index + 1) for index in indices))
        return flag(f"{role}_col", value, typed=shlex.quote(value))

    def picture(self) -> list[str]:
        """Return the column numbers, the header and three rows as aligned lines, for an error message."""
        width = min(len(self.header), 12)
        numbers = [f"({index + 1})" for index in range(width)]
        rows = [numbers, *[self.header] * any(self.header), *self.rows[:3]]
        cells = [[_short(row[index]) if index < len(row) else "" for index in range(width)] for row in rows]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells]


def _short(cell: str) -> str:
    cell = cell if len(cell) <= 24 else cell[:21] + "..."
    return "".join(letter if letter.isprintable() else " " for letter in cell)
