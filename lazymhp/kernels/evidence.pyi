from typing import Any

from numpy import ndarray as Array

def link_statistics(
    data: Any, targets: Array, sources: Array, weights: Array, usual: Array | None, threads: int
) -> Array: ...
def weight_intervals(data: Any, targets: Array, sources: Array, weights: Array, threads: int) -> Array: ...
