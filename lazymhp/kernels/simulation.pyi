from collections.abc import Callable

import numpy as np

class Tables:
    cancelled: bool
    def __init__(
        self,
        base_rate: np.ndarray,
        self_excitation: np.ndarray,
        susceptibility: np.ndarray,
        influence: np.ndarray,
        decays: np.ndarray,
        blocks: np.ndarray,
        offspring: np.ndarray,
        column_sums: np.ndarray,
    ) -> None: ...

class Branching:
    def __init__(self, model: Tables, cap: int, new_only: bool) -> None: ...
    def sequences(
        self, count: int, duration: float, seed: int, on_growth: Callable[[int], None]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def continuations(
        self,
        observed: np.ndarray,
        ages: np.ndarray,
        horizon: float,
        background: bool,
        seed: int,
        draws: int,
        most_capped: int,
    ) -> np.ndarray: ...
