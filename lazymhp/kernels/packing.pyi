from typing import Any

import numpy as np

class Packer:
    def __init__(
        self,
        events: Any,
        row_of: np.ndarray,
        unit: float,
        chosen: np.ndarray,
        packed: np.ndarray,
        threads: int,
    ) -> None: ...
    def pack_events(
        self, row: np.ndarray, gap: np.ndarray, scored: np.ndarray, link: np.ndarray, first_link: np.ndarray
    ) -> None: ...
    def pack_chains(self, source: np.ndarray, chain_gap: np.ndarray) -> None: ...

def pack_spans(
    events: Any,
    unit: float,
    first_of_row: np.ndarray,
    cursor: np.ndarray,
    span: np.ndarray,
    lead: np.ndarray,
    nearest: np.ndarray,
) -> None: ...
def assign_slots(
    row: np.ndarray,
    parts: np.ndarray,
    first_part: int,
    first_spare: int,
    most_adds: int,
    claims: np.ndarray,
    slot: np.ndarray,
    row_of_spare: np.ndarray,
) -> int: ...
def count_entities(entity: np.ndarray, counts: np.ndarray) -> None: ...
