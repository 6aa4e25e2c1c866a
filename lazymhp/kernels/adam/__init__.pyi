from typing import Any

from numpy import ndarray as Array

def scratch_size(shape: Any, visits: Any) -> int: ...
def run_epoch(
    shape: Any,
    visits: Any,
    order: Array,
    batches: Array,
    parameters: Any,
    records: Any,
    sums: Any,
    rule: Any,
    scratch: Array,
) -> float: ...
