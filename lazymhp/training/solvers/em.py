"""The default solver: expectation-maximisation with momentum (training/README.md)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...kernels import sweep as kernel
from ...model import FACTOR_TABLES
from ..local_data import Data
from ..loop import PlainSolver
from ..objective import Score, Totals, prior_counts, prior_rates, score, total_up
from ..parameters import Parameters, new_parameters, zeros
from ..problem import Problem
from ..sweeping.sweeper import SweepSums
from .stopping import EarlyStop

# The next seven are empirical. Larger values save epochs, until sweeps overshoot and are discarded.
MOMENTUM = 0.97  # reached gradually, since the first steps are long and point elsewhere
RAMP = 1.5  # steps after which half of the momentum applies; here a smaller value is the bolder one
BOOST = 0.5  # over-relaxation of the latest step
WARM_UP_EPOCHS = 12  # in which u and v are blended (kernels/sweep/blend.pxi)
_WARM_UP_MOMENTUM = 0.93  # these three stand for MOMENTUM, RAMP and BOOST during the warm-up
_WARM_UP_RAMP = 0.5
_WARM_UP_BOOST = 0.7
# Shares of each table that come from the other, falling to 0 over the warm-up. More finds groups sooner, but
# forces their sources and targets to be alike.
_U_BLEND = 0.22
_V_BLEND = 0.13
_MOST_DECAY_CHANGE = 10.0  # factor in one step, so that a poor early estimate cannot throw a decay far off
LARGE_TABLE = 1 << 22  # values, from which u and v keep their last step as a byte each, to save memory


class Extrapolation(NamedTuple):
    """How far the next point lies from the EM step. All zeros give plain EM.

        point = step · (step / previous step)^momentum · (step / swept point)^boost

    The blends are those of the warm-up (kernels/sweep/blend.pxi).
    """

    momentum: float = 0.0
    boost: float = 0.0
    u_blend: float = 0.0
    v_blend: float = 0.0


class EM(PlainSolver):
    """EM with momentum. An epoch sweeps at `point`, steps to `fitted`, and extrapolates the next `point`.

    An EM step never lowers the objective. An extrapolation may: its sweep is then discarded.
    """

    def __init__(self, problem: Problem, data: Data, start: Parameters) -> None:
        self.problem, self.sweeper = problem, data.sweeper(problem)
        self.has_repeats = self.sweeper.has_repeats
        self.point, self.fitted = start, new_parameters(problem.shape, problem.entities)
        if start.influence.size >= LARGE_TABLE:
            self._keep_steps_as(np.uint8)
        self.steps_in_a_row = 0  # since the start or the last discarded sweep; `fitted` is void while it is 0
        self.accepted = Score(-np.inf, -np.inf)
        self.warm_up = WARM_UP_EPOCHS * problem.has_warm_up  # its epochs that are left
        self.is_extrapolated, self.stopping = False, EarlyStop(problem)

    def _keep_steps_as(self, kind: DTypeLike) -> None:
        for name in FACTOR_TABLES:
            setattr(self.fitted, name, zeros(self.point.influence.shape, kind))

    @property
    def parameters(self) -> Parameters:
        if self.steps_in_a_row and self.fitted.influence.dtype == np.uint8:
            return self._step_in(new_parameters(self.problem.shape, self.problem.entities))
        return self.fitted if self.steps_in_a_row else self.point

    @property
    def stop_reason(self) -> str | None:
        return "held-out" if self.stopping.is_done else None

    def finish(self) -> Parameters:
        self._step_back()
        return self.point

    def goes_on(self) -> bool:
        if was_holding_out := bool(self.stopping.held_out_buckets):
            self.stopping.close()
        return was_holding_out or self.stopping.epochs < self.stopping.last_epoch

    def _step_back(self) -> None:
        if self.steps_in_a_row:
            self._step_in(self.point)
        self.steps_in_a_row, self.is_extrapolated = 0, False

    def _step_in(self, result: Parameters) -> Parameters:
        """Write the last EM step into `result`, and return that."""
        problem, fitted = self.problem, self.fitted
        for name in FACTOR_TABLES:
            point, steps, table = (getattr(parameters, name) for parameters in (self.point, fitted, result))
            kernel.copy_steps(point, steps, table, problem.row_ranges, problem.threads)
        result.base_rate[:], result.self_excitation[:] = fitted.base_rate, fitted.self_excitation
        result.decays[:], result.terms = fitted.decays, fitted.terms
        return result

    def state(self) -> dict[str, np.ndarray]:
        own = {
            "counters": np.array([self.steps_in_a_row, *self.accepted]),
            "opening": np.array([self.warm_up, self.is_extrapolated]),
            "stopping": self.stopping.state(),
        }
        return self.point.state("point") | self.fitted.state("fitted") | own

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Load a checkpoint. One without the key "opening" has no warm-up, and its steps are float32."""
        if "opening" not in state:
            self._keep_steps_as(np.float32)
        self.point.restore(state, "point")
        self.fitted.restore(state, "fitted")
        steps, *accepted = state["counters"].tolist()
        self.steps_in_a_row, self.accepted = int(steps), Score(*accepted)
        warm_up, is_extrapolated = state.get("opening", (0, self.problem.settings.momentum and steps > 1))
        self.warm_up, self.is_extrapolated = int(warm_up), bool(is_extrapolated)
        self.stopping.restore(state)

    def epoch(self) -> Score:
        self.stopping.begin_epoch()
        sweep, totals, found = self._measure()
        has_improved = self.accepted.objective <= found.objective < np.inf
        if self.is_extrapolated and self.steps_in_a_row and not has_improved:
            self._step_back()
            self.warm_up = 0
            return self.accepted
        self._update(sweep, totals, extrapolation := self._extrapolation())
        self.steps_in_a_row, self.warm_up = self.steps_in_a_row + 1, max(self.warm_up - 1, 0)
        self.accepted, self.is_extrapolated = found, any(extrapolation)
        self.stopping.note(sweep, found)
        return found

    def _extrapolation(self) -> Extrapolation:
        steps, left = self.steps_in_a_row, self.warm_up / WARM_UP_EPOCHS
        if self.warm_up:
            momentum = _WARM_UP_MOMENTUM * steps / (steps + _WARM_UP_RAMP)
            return Extrapolation(momentum, _WARM_UP_BOOST * (steps > 0), _U_BLEND * left, _V_BLEND * left)
        if self.problem.settings.momentum and steps:
            return Extrapolation(MOMENTUM * steps / (steps + RAMP), BOOST)
        return Extrapolation()

    def _measure(self) -> tuple[SweepSums, Totals, Score]:
        """Sweep at `point`, and return the sums over events, the sums over entities, and the score."""
        sweep = self.sweeper.sweep(self.point, self.stopping.held_out_buckets)
        totals = total_up(self.problem, self.point, sweep.exposure.mass, sweep.background_events)
        return sweep, totals, score(self.problem, sweep, totals)

    def _update(self, sweep: SweepSums, totals: Totals, extrapolation: Extrapolation) -> None:
        """Take the M-step and extrapolate from it. The kernel does the tables, and each decay becomes

            β ← (R + β · Σ W′₋ · out) / (L + Σ W′₊ · out)

        R counts the triggered events, L sums their delays, and W′ = W′₊ − W′₋ is the derivative of W.
        """
        problem, point, fitted = self.problem, self.point, self.fitted
        counts, rates = prior_counts(problem), prior_rates(problem, totals)
        sums = kernel.update_tables(problem, point, fitted, sweep, totals, counts, rates, extrapolation)
        sweep.gains_cleared = True
        if problem.fixed_decays is not None:
            fitted.decays[:] = point.decays
            return
        for k, (triggered, slope, history_slope) in enumerate(self._for_decays(sweep, sums).T.tolist()):
            swept, old = float(point.decays[k]), float(fitted.decays[k])
            gain, exposure = triggered + swept * history_slope, float(sweep.lag[k]) + slope
            new = gain / exposure if gain > 0 and exposure > 0 else swept
            new = _clip(new, swept / _MOST_DECAY_CHANGE, swept * _MOST_DECAY_CHANGE)
            fitted.decays[k] = new = _clip(new, *problem.decay_range)
            point.decays[k] = _clip(new * (new / old) ** extrapolation.momentum, *problem.decay_range)

    def _for_decays(self, sweep: SweepSums, sums: np.ndarray) -> np.ndarray:
        """Return R, Σ W′₊ · out and Σ W′₋ · out (3 × K). A subclass adds to the tables' `sums`."""
        return sums


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


SOLVER = EM
