from typing import Any

from numpy import ndarray as Array

def match_pairs(
    events: Any,
    row_of: Array,
    starts: Array,
    sources: Array,
    once: bool,
    cursors: Array,
    matches: Array | None,
    threads: int,
) -> None: ...
