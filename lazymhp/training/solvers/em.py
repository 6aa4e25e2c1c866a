"""The default solver: expectation-maximisation with momentum (docs/model.md)."""

from collections.abc import Mapping

import numpy as np

from ...kernels import sweep as kernel
from ..local_data import Data
from ..loop import WithoutTerms
from ..objective import Score, Totals, prior_counts, prior_rates, score, total_up
from ..parameters import Parameters, new_parameters
from ..problem import Problem
from ..sweeping.sweeper import SweepSums

MOMENTUM = 0.97  # reached gradually, since the first steps are long and point elsewhere
RAMP = 1.5  # steps after which half of it applies
BOOST = 0.5  # over-relaxation of the latest step
_MOST_DECAY_CHANGE = 10.0  # in one step


class EM(WithoutTerms):
    """Sweeps at `point`, steps to `fitted`, and leaps past that to the next `point`.

    An EM step never lowers the objective. A leap may: its sweep is then thrown away.
    """

    def __init__(self, problem: Problem, data: Data, start: Parameters) -> None:
        sweeper = data.sweeper(problem)
        self.problem, self.sweeper, self.has_repeats = problem, sweeper, sweeper.has_repeats
        self.point, self.fitted = start, new_parameters(problem.shape, problem.entities)
        self.steps_in_a_row = 0  # since the start or the last failed leap; `fitted` is void while it is 0
        self.accepted = Score(-np.inf, -np.inf)

    @property
    def parameters(self) -> Parameters:
        return self.fitted if self.steps_in_a_row else self.point

    def state(self) -> dict[str, np.ndarray]:
        counters = np.array([self.steps_in_a_row, *self.accepted])
        return {**self.point.state("point"), **self.fitted.state("fitted"), "counters": counters}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.point.restore(state, "point")
        self.fitted.restore(state, "fitted")
        steps, *accepted = state["counters"].tolist()
        self.steps_in_a_row, self.accepted = int(steps), Score(*accepted)

    def epoch(self) -> Score:
        sweep, totals, found = self._measure()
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

    def _measure(self) -> tuple[SweepSums, Totals, Score]:
        sweep = self.sweeper.sweep(self.point)
        totals = total_up(self.problem, self.point, sweep.exposure.mass, sweep.lone)
        return sweep, totals, score(self.problem, sweep, totals)

    def _update(self, sweep: SweepSums, totals: Totals, momentum: float, boost: float) -> None:
        problem, point, fitted = self.problem, self.point, self.fitted
        counts, rates = prior_counts(problem), prior_rates(problem, totals)
        sums = kernel.update_tables(problem, point, fitted, sweep, totals, counts, rates, momentum, boost)
        sweep.gains_cleared = True
        if problem.fixed_decays is not None:
            fitted.decays[:] = point.decays
            return
        for k, (triggered, slope, history_slope) in enumerate(self._for_decays(sweep, sums).T.tolist()):
            swept, old = float(point.decays[k]), float(fitted.decays[k])
            gain, exposure = triggered + swept * history_slope, float(sweep.lag[k]) + slope
            new = gain / exposure if gain > 0 and exposure > 0 else swept
            new = _clip(
                _clip(new, swept / _MOST_DECAY_CHANGE, swept * _MOST_DECAY_CHANGE), *problem.decay_range
            )
            fitted.decays[k] = new
            point.decays[k] = _clip(new * (new / old) ** momentum, *problem.decay_range)

    def _for_decays(self, sweep: SweepSums, sums: np.ndarray) -> np.ndarray:
        """R and the two parts of Σ W′ · out, from those of the tables."""
        return sums


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


SOLVER = EM
