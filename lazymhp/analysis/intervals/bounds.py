"""From the refits' values to an interval, which allows for the fit's bias as well as for chance."""

import numpy as np

from .quantities import Quantity

LEVEL = 0.95
# The bias falls as n^−γ with the size n of the data. γ is 1 for a smooth estimator and 1/2 for one that is
# held at a bound, as a weight is at 0. Where most weights are noise it is less: simulations of the factors
# gave 0.2 to 0.5. The interval allows for any γ from this one up.
_LEAST_EXPONENT = 1 / 5


def bounds(
    quantity: Quantity,
    converged: float,
    draws: np.ndarray,
    halves: np.ndarray,
    least_variance: float,
    units: float,
) -> tuple[float, float]:
    """The interval around θ, the value of a fit that has `converged` on all the events:

        θ − max(b₁, b₂, 0) − t · s   to   θ − min(b₁, b₂, 0) + t · s

        b₁ = (mean of the draws − θ) / (2^γ − 1),    b₂ = (mean of the halves − θ) / (2^γ − 1)

    s is the standard deviation of the `draws`, and t is Student's quantile for a variance that rests on so
    many draws and `units`. Twice the noise gives 2^γ times the bias, so b₁ and b₂ bound that of θ. A draw has
    twice the noise, its own and that of the events. A fit to half the units has too, and also gives the
    priors twice the weight. For a scale, all of this and the `least_variance` apply to the logarithms.
    """
    from scipy.special import stdtrit

    if quantity.is_scale:
        converged, draws, halves = np.log(converged), np.log(draws), np.log(halves)
    variance = max(draws.var(ddof=1) * units / (units - 1), least_variance)
    freedom = 1 / (1 / (len(draws) - 1) + 1 / (units - 1))
    margin = stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variance)
    biases = (np.array([draws.mean(), halves.mean(), converged]) - converged) / (2**_LEAST_EXPONENT - 1)
    ends = np.array([converged - biases.max() - margin, converged - biases.min() + margin])
    low, high = np.clip(np.exp(ends) if quantity.is_scale else ends, 0, quantity.most).tolist()
    return low, high
