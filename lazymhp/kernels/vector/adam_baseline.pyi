from typing import Any

import numpy as np

def scratch_size(shape: Any, visits: Any) -> int: ...
def run_epoch(
    shape: Any,
    visits: Any,
    order: np.ndarray,
    batches: np.ndarray,
    parameters: Any,
    records: Any,
    whole: Any,
    rule: Any,
    scratch: np.ndarray,
) -> float: ...
