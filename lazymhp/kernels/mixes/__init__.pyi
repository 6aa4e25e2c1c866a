from collections.abc import Sequence

from numpy import ndarray as Array

def add_products(factors: Array, starts: Sequence[int], sizes: Sequence[int], threads: int) -> Array: ...
def update_mixes(
    mixes: Sequence[Array | None],
    events: Array,
    priors: Sequence[float],
    exposure: Array,
    sizes: Sequence[int],
    threads: int,
) -> list[Array]: ...
