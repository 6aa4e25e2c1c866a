import numpy as np

def number_names(
    text: np.ndarray,
    offsets: np.ndarray,
    hashes: np.ndarray,
    slots: np.ndarray,
    known_text: np.ndarray,
    known_offsets: np.ndarray,
    n_known: int,
    numbers: np.ndarray,
) -> int: ...
def move_slots(old: np.ndarray, new: np.ndarray) -> None: ...
def renumber(old: np.ndarray, new_of_old: np.ndarray, new: np.ndarray, old_of_new: np.ndarray) -> int: ...
