from typing import Any

from numpy import ndarray as Array

class Packer:
    def __init__(
        self, events: Any, keys: Array, row_of: Array, unit: float, chosen: Array, packed: Array, threads: int
    ) -> None: ...
    def pack_events(
        self, row: Array, gap: Array, bucket: Array, repeat: Array, first_repeat: Array
    ) -> None: ...
    def pack_chains(self, source: Array, chain_gap: Array) -> None: ...

def pack_spans(
    events: Any, unit: float, first_of_row: Array, cursor: Array, span: Array, lead: Array, nearest: Array
) -> None: ...
def assign_slots(
    row: Array,
    parts: Array,
    first_part: int,
    first_thread_row: int,
    most_adds: int,
    claims: Array,
    slot: Array,
    row_of_thread_row: Array,
) -> int: ...
def count_entities(entity: Array, counts: Array) -> None: ...
def find_repeats(events: Any) -> Array: ...
def find_places(events: Any, classes: int) -> Array: ...
def find_visits(
    events: Any,
    row_of: Array,
    unit: float,
    visit: Array,
    durations: Array,
    scored: Array,
    row: Array,
    first_visit: Array,
) -> None: ...
