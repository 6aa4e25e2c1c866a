"""intensify's dense likelihood and gradient. It takes one sequence, so ours are joined with long gaps."""

from pathlib import Path
from typing import Any

import numpy as np
from intensify._libintensify.likelihood import MvExpRecursiveLogLik

from .common import DenseModel, Sequences, seconds_of, serve


def gradient(folder: Path) -> dict[str, Any]:
    data, model = Sequences.load(folder / "train.npz"), DenseModel.load(folder / "model.npz")
    joined = data.joined(model.long_gap)
    # This computes the weights for a fixed decay, and is left off the clock.
    likelihood = MvExpRecursiveLogLik(joined.by_entity()[0], joined.duration, model.decay)
    coefficients = model.coefficients
    out = np.empty_like(coefficients)
    value = model.cost_of_joining(data) - likelihood.loss_and_grad(coefficients, out)
    seconds = seconds_of(lambda: likelihood.loss_and_grad(coefficients, out))
    return {"log_likelihood": value, "seconds": seconds}


if __name__ == "__main__":
    serve(gradient)
