from typing import Any

from numpy import ndarray as Array

def match_links(
    events: Any,
    row_of: Array,
    starts: Array,
    sources: Array,
    has_risk_set: bool,
    cursors: Array,
    matches: Array | None,
    threads: int,
) -> None: ...
