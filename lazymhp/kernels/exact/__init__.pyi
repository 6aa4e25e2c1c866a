from typing import Any

from numpy import ndarray as Array

class Cursor:
    def __init__(self, model: Any, events: Any, rows: Array, classes: Array | None) -> None: ...
    def rates(self, queries: Any, row: int) -> Array: ...
    def children_to_come(self, queries: Any) -> Array: ...
    def factored_rates(
        self, queries: Any, mode_weights: Array, weights: Array, room: int
    ) -> tuple[Array, ...]: ...

def column_sums(table: Array) -> Array: ...
def children_at_others(u: Array, v: Array, sums: Array, blocks: Array) -> Array: ...
def score_sequences(
    model: Any, events: Any, rows: Array, classes: Array | None, batches: Array, threads: int, found: Any
) -> None: ...
def find_parents(
    model: Any, events: Any, strongest_pair: Array | None, batches: Array, limit: int, threads: int
) -> tuple[Array, Array, Array]: ...
def pool_excitation(
    model: Any,
    events: Any,
    rows: Array,
    classes: Array | None,
    batches: Array,
    target_row: Array,
    pooled: Array,
    lost: Array,
    threads: int,
) -> None: ...
