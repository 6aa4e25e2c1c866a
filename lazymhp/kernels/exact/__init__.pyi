from typing import Any

from numpy import ndarray as Array

class Past:
    def __init__(self, process: Any, events: Any, rows: Array, classes: Array | None) -> None: ...
    def children_to_come(self, queries: Any) -> Array: ...
    def answer(self, queries: Any, base_weights: Array, weights: Array, room: int) -> tuple[Array, ...]: ...

def column_sums(table: Array) -> Array: ...
def children_at_others(u: Array, v: Array, sums: Array, blocks: Array) -> Array: ...
def score_sequences(
    process: Any, events: Any, rows: Array, batches: Array, threads: int, rates: Array, shares: Array
) -> Array: ...
def compensator_gaps(process: Any, source: Any, rows: Array, all_base_rates: float) -> Array: ...
def find_parents(
    process: Any, events: Any, strongest_pair: Array | None, batches: Array, limit: int, threads: int
) -> tuple[Array, Array, Array]: ...
def follow_sequences(
    process: Any,
    events: Any,
    rows: Array,
    classes: Array | None,
    batches: Array,
    threads: int,
    found: Any,
    queries: Any,
    asked: int,
) -> None: ...
def sum_crowds(
    process: Any,
    events: Any,
    rows: Array,
    classes: Array | None,
    batches: Array,
    place: Array,
    crowd: Array,
    lost: Array,
    threads: int,
) -> None: ...
