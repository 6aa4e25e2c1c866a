from collections.abc import Callable
from typing import Any

from numpy import ndarray as Array

class DrawTables:
    cancelled: bool
    def __init__(self, model: Any, column_sums: Array, outgoing: Any, rules: list[Any]) -> None: ...

class Sampler:
    def __init__(self, model: DrawTables, cap: int) -> None: ...
    def sequences(
        self,
        sizes: Array,
        topics: Array,
        opening: float,
        duration: float,
        seed: int,
        on_growth: Callable[[int], None],
    ) -> tuple[Array, ...]: ...
    def continuations(
        self,
        observed: Array,
        ages: Array,
        classes: Array | None,
        opening: float,
        horizon: float,
        background: bool,
        seed: int,
        sizes: Array,
        topics: Array,
        most_capped: int,
    ) -> Array: ...

class Branching(Sampler): ...
class FirstArrivals(Sampler): ...
