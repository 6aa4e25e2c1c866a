"""The difference between two models' scores on the same events, with its standard error."""

import math
from typing import NamedTuple

import numpy as np


class Gain(NamedTuple):
    """What one model gains over another, in nats an event."""

    mean: float
    error: float | None  # the standard error of the mean; a single block gives none


def gain_over_blocks(differences: np.ndarray, counts: np.ndarray) -> Gain:
    """The ratio estimate from independent blocks, where block b has n_b events and gains d_b nats.

    With B blocks that have events,

        mean = Σ d_b / Σ n_b,    error = √(B / (B − 1) · Σ (d_b − mean · n_b)²) / Σ n_b
    """
    mean, blocks = float(differences.sum() / counts.sum()), int(np.count_nonzero(counts))
    if blocks < 2:
        return Gain(mean, None)
    squares = float(np.square(differences - mean * counts).sum())
    return Gain(mean, math.sqrt(squares * blocks / (blocks - 1)) / float(counts.sum()))
