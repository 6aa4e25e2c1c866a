import numpy as np

def find_parents(
    offsets: np.ndarray,
    row: np.ndarray,
    time: np.ndarray,
    rates: np.ndarray,
    base_rate: np.ndarray,
    self_excitation: np.ndarray,
    susceptibility: np.ndarray,
    influence: np.ndarray,
    decays: np.ndarray,
    blocks: np.ndarray,
    batches: np.ndarray,
    limit: int,
    threads: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
