from collections.abc import Callable
from typing import Any

from numpy import ndarray as Array

class DrawTables:
    cancelled: bool
    def __init__(self, process: Any, column_sums: Array) -> None: ...

class Branching:
    def __init__(self, model: DrawTables, cap: int, new_only: bool) -> None: ...
    def sequences(
        self, count: int, duration: float, seed: int, on_growth: Callable[[int], None]
    ) -> tuple[Array, Array, Array]: ...
    def continuations(
        self,
        observed: Array,
        ages: Array,
        horizon: float,
        background: bool,
        seed: int,
        draws: int,
        most_capped: int,
    ) -> Array: ...
