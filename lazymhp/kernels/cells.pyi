import numpy as np

class Splitter:
    def __init__(self, delimiter: int, width: int, longest_quote: int) -> None: ...
    def split(
        self, text: bytes, is_last: bool, cells: np.ndarray, offsets: np.ndarray, rows: np.ndarray
    ) -> tuple[int, int, int, int]: ...
