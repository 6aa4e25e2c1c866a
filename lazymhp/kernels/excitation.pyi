import numpy as np

class Past:
    def __init__(
        self,
        offsets: np.ndarray,
        row: np.ndarray,
        time: np.ndarray,
        decays: np.ndarray,
        blocks: np.ndarray,
        n_entities: int,
    ) -> None: ...

def excite(
    past: Past,
    sequences: np.ndarray,
    stops: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    self_excitation: np.ndarray,
    susceptibility: np.ndarray,
    influence: np.ndarray,
    drives: np.ndarray,
    counts: np.ndarray,
    active: np.ndarray,
    excitation: np.ndarray,
) -> None: ...
def rescale_gaps(
    offsets: np.ndarray,
    row: np.ndarray,
    time: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    base_rate: float,
    offspring: np.ndarray,
    decays: np.ndarray,
    gaps: np.ndarray,
) -> int: ...
