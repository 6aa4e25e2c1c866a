from typing import Any

import numpy as np

PARAMETER_RANGE: tuple[float, float]

class Sweep:
    def __init__(self, shape: Any, stream: Any, gains: Any, scratch: np.ndarray, threads: int) -> None: ...
    @staticmethod
    def scratch_size(shape: Any) -> int: ...
    def begin(self, parameters: Any, decays: np.ndarray) -> None: ...
    def totals(self) -> tuple[float, np.ndarray, np.ndarray]: ...
    def whole_sequences(self, tiles: np.ndarray, events: np.ndarray, links: np.ndarray) -> None: ...
    def chains(self, forward: bool, links: np.ndarray) -> None: ...
    def first_states(self, forward: bool, events: np.ndarray) -> np.ndarray: ...
    def pieces(self, forward: bool, events: np.ndarray, received: np.ndarray) -> None: ...
    def merge(self, bounds: np.ndarray, rows: np.ndarray, slots: np.ndarray) -> None: ...

def clear(gains: Any, rows: int, threads: int) -> None: ...
def expose(spans: Any, decays: np.ndarray, timescales: int, exposure: Any, threads: int) -> None: ...
def summarise(
    shape: Any,
    parameters: Any,
    mass: np.ndarray,
    share: np.ndarray,
    lone: np.ndarray,
    bounds: np.ndarray,
    threads: int,
) -> np.ndarray: ...
def draw_rows(
    shape: Any,
    table: np.ndarray,
    keys: np.ndarray,
    scales: np.ndarray,
    stream: int,
    terms: int,
    power: int,
    threads: int,
) -> None: ...
def update_tables(
    problem: Any,
    point: Any,
    fitted: Any,
    sweep: Any,
    totals: Any,
    counts: Any,
    rates: Any,
    momentum: float,
    boost: float,
) -> np.ndarray: ...
