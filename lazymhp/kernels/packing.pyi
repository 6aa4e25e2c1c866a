from typing import Any

import numpy as np

def pack_events(
    events: Any,
    row_of: np.ndarray,
    unit: float,
    chosen: np.ndarray,
    packed: np.ndarray,
    row: np.ndarray,
    gap: np.ndarray,
    scored: np.ndarray,
    threads: int,
) -> None: ...
def find_repeats(
    row: np.ndarray, packed: np.ndarray, link: np.ndarray, links: np.ndarray, threads: int
) -> bool: ...
def pack_chains(
    events: Any,
    unit: float,
    chosen: np.ndarray,
    packed: np.ndarray,
    first_link: np.ndarray,
    link: np.ndarray,
    source: np.ndarray,
    chain_gap: np.ndarray,
    threads: int,
) -> None: ...
def pack_spans(
    events: Any,
    unit: float,
    first_of_row: np.ndarray,
    cursor: np.ndarray,
    span: np.ndarray,
    lead: np.ndarray,
    nearest: np.ndarray,
    threads: int,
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
