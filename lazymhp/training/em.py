"""The default solver: expectation-maximisation with momentum (docs/model.md)."""

from collections.abc import Mapping

import numpy as np

from ..kernels import vector
from .objective import Score, Totals, prior_counts, prior_rates, score, total_up
from .problem import Problem
from .sweeper import Sweep, Sweeper
from .tables import LINE, Parameters, new_parameters

MOMENTUM = 0.97  # reached gradually, since the first steps are long and point elsewhere
RAMP = 1.5  # steps after which half of it applies
BOOST = 0.5  # over-relaxation of the latest step
_MOST_DECAY_CHANGE = 10.0  # in one step


class EM:
    """Sweeps at `point`, steps to `fitted`, and leaps past that to the next `point`.

    An EM step never lowers the objective. A leap may: its sweep is then thrown away.
    """

    def __init__(self, problem: Problem, sweeper: Sweeper, start: Parameters) -> None:
        self.problem, self.sweeper, self.has_repeats = problem, sweeper, sweeper.has_repeats
        self.point, self.fitted = start, new_parameters(problem.shape, problem.entities)
        self.steps_in_a_row = 0  # since the start or the last failed leap; `fitted` is void while it is 0
        self.accepted = Score(-np.inf, -np.inf)

    @property
    def parameters(self) -> Parameters:
        return self.fitted if self.steps_in_a_row else self.point

    def state(self) -> dict[str, np.ndarray]:
        counters = np.array([self.steps_in_a_row, *self.accepted])
        return {**self.point.named("point"), **self.fitted.named("fitted"), "counters": counters}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.point.fill_from(state, "point")
        self.fitted.fill_from(state, "fitted")
        steps, *accepted = state["counters"].tolist()
        self.steps_in_a_row, self.accepted = int(steps), Score(*accepted)

    def epoch(self) -> Score:
        sweep = self.sweeper.sweep(self.point)
        totals = total_up(self.problem, self.point, sweep.exposure.mass, sweep.lone)
        found = score(self.problem, sweep, totals)
        has_leapt = self.problem.settings.momentum and self.steps_in_a_row > 1
        if has_leapt and not self.accepted.objective <= found.objective < np.inf:
            self.point, self.fitted, self.steps_in_a_row = self.fitted, self.point, 0
            return self.accepted
        leaps = self.problem.settings.momentum and self.steps_in_a_row > 0
        momentum = MOMENTUM * self.steps_in_a_row / (self.steps_in_a_row + RAMP)
        self._update(sweep, totals, momentum if leaps else 0.0, BOOST if leaps else 0.0)
        self.steps_in_a_row += 1
        self.accepted = found
        return found

    def _update(self, sweep: Sweep, totals: Totals, momentum: float, boost: float) -> None:
        problem, shape = self.problem, self.problem.shape
        counts, rates = prior_counts(problem), prior_rates(problem, totals)
        updater = vector.Updater(
            shape,
            self.point,
            self.fitted,
            sweep.gains,
            sweep.exposure,
            problem.share,
            problem.row_ranges,
            problem.threads,
            momentum,
            boost,
        )
        self_rates = np.tile(rates.self_excitation.astype(np.float32), LINE)
        repeats, self_slope, self_history = updater.own(
            sweep.lone,
            counts.base_rate,
            problem.observed_time + rates.base_rate,
            counts.self_excitation,
            self_rates,
        )
        # Dividing u by the û that was swept, and multiplying v, keeps û near 1 without a pass of its own.
        scale = totals.susceptibility
        triggered, new_totals = updater.susceptibility(
            self._by_factor(totals.drive, rates.susceptibility, 1 / scale), counts.susceptibility
        )
        slope, history = updater.influence(
            self._by_factor(new_totals, rates.influence / scale, scale), counts.influence
        )
        sweep.gains_cleared = True
        self._update_decays(
            gain=shape.by_timescale(triggered)
            + repeats
            + self.point.decays * (shape.by_timescale(history) + self_history),
            exposure=sweep.lag + shape.by_timescale(slope) + self_slope,
            momentum=momentum,
        )

    def _by_factor(self, total: np.ndarray, prior_rate: np.ndarray, rescale: np.ndarray) -> np.ndarray:
        """The rows of `Side` in kernels/vector/update.pxi."""
        rows = np.zeros((5, self.problem.shape.width), np.float32)
        high, low, rate, scale, least = rows[:, : self.problem.shape.dim]
        high[:], rate[:], scale[:], least[:] = total, prior_rate, rescale, vector.PARAMETER_RANGE[0]
        low[:] = total - high
        return rows

    def _update_decays(self, gain: np.ndarray, exposure: np.ndarray, momentum: float) -> None:
        """`gain` is multiplied by the decays already."""
        swept, old = self.point.decays, self.fitted.decays
        if self.problem.fixed_decays is not None:
            self.fitted.decays = swept.copy()
            return
        new = np.divide(gain, exposure, out=swept.copy(), where=(gain > 0) & (exposure > 0))
        new = new.clip(swept / _MOST_DECAY_CHANGE, swept * _MOST_DECAY_CHANGE).clip(*self.problem.decay_range)
        self.fitted.decays = new
        self.point.decays = (new * (new / old) ** momentum).clip(*self.problem.decay_range)
