"""The chosen columns of a table, as one array for each role."""

from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from ..text.strings import has_letter, joined
from ..times.joining import TimeJoiner
from .preview import Indices


class Columns:
    """The indices of the columns of each role, and the joining of several columns into one value."""

    def __init__(self, chosen: dict[str, Indices], time_format: str | None) -> None:
        self.chosen = chosen
        self.indices = sorted({index for indices in chosen.values() for index in indices})
        self.joiners = {role: TimeJoiner(time_format) for role in ("time", "start", "end")}

    def gather(self, column: Callable[[str, int], pa.Array]) -> dict[str, pa.Array]:
        """Return an array for each role. `column(role, index)` gives the cells, as text if to be joined."""
        found = {}
        for role, indices in self.chosen.items():
            parts = [column(role, index) for index in indices]
            if role in self.joiners and parts[0].type == pa.string():
                found[role] = self.joiners[role].join(parts)
            else:
                found[role] = parts[0] if len(parts) == 1 else _one_name(parts)
        return found


def _one_name(parts: list[pa.Array]) -> pa.Array:
    """Join columns of names with `+`, which is escaped inside a part so that no two names merge.

    A row whose parts are all empty gets an empty name.
    """
    parts = [pc.fill_null(part, "") if part.null_count else part for part in parts]
    name, *rest = (
        pc.replace_substring_regex(part, r"([+\\])", r"\\\1")
        if has_letter(part, "+") or has_letter(part, "\\")
        else part
        for part in parts
    )
    for part in rest:
        name = joined(name, "+", part)
    return pc.replace_substring_regex(name, r"^\++$", "")
