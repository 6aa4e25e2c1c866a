import numpy as np

def score_sequences(
    offsets: np.ndarray,
    entity: np.ndarray,
    time: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    rows: np.ndarray,
    scalars: np.ndarray,
    susceptibility: np.ndarray,
    influence: np.ndarray,
    decays: np.ndarray,
    blocks: np.ndarray,
    batches: np.ndarray,
    threads: int,
    results: np.ndarray,
    rates: np.ndarray | None,
    shares: np.ndarray | None,
) -> None: ...
def split_column_sums(table: np.ndarray) -> np.ndarray: ...
def add_cross_offspring(
    susceptibility: np.ndarray,
    influence: np.ndarray,
    blocks: np.ndarray,
    sums: np.ndarray,
    offspring: np.ndarray,
) -> None: ...
