from typing import Any

import numpy as np

def find_visits(
    events: Any,
    row_of: np.ndarray,
    unit: float,
    visit: np.ndarray,
    durations: np.ndarray,
    scored: np.ndarray,
    row: np.ndarray,
    first_visit: np.ndarray,
) -> None: ...
