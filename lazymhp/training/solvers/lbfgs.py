"""L-BFGS on the exact gradient (training/README.md).

SciPy turns the remembered steps into a direction. Its `minimize` would own the loop and hide the history,
so the line search is here instead: one trial is one epoch, and a checkpoint holds all that there is.
"""

import math
from collections.abc import Mapping

import numpy as np

from ...errors import LazyMHPError
from ...spelling import flag
from ...system.machine import require_memory
from ...system.units import plural
from ..local_data import Data
from ..loop import PlainSolver
from ..objective import Score
from ..parameters import Parameters
from ..problem import Problem
from .gradient import GradientResult, Variables

HISTORY = 6  # steps remembered: more estimate the Hessian better, at two vectors of memory each
_LONGEST_STEP = 3.0  # of any one variable that acts as a logarithm
_LEAST_GAIN = 1e-4  # Armijo's: the share of the promised gain that a step must deliver
_MOST_REFUSALS = 2  # in a row, before the history is dropped
_WORKING_VECTORS = 22  # float32 vectors that are alive beside the history, at the worst moment


class LBFGS(PlainSolver):
    """L-BFGS with a backtracking line search. `parameters` is the best point so far, so the objective never
    falls.
    """

    def __init__(self, problem: Problem, data: Data, start: Parameters) -> None:
        sweeper = data.sweeper(problem)
        self.problem, self.parameters, self.has_repeats = problem, start, sweeper.has_repeats
        self.variables = Variables(problem, sweeper)
        size = self.variables.size
        require_memory(
            4 * size * (2 * HISTORY + _WORKING_VECTORS),
            f"{flag('solver', 'lbfgs')} on {plural(problem.entities, 'entity')} with "
            f"{flag('dim', problem.shape.dim)}",
            f"Lower {flag('dim')}, or use {flag('solver', 'em')}, which needs far less.",
        )
        self.raw = self.variables.read(start)
        self.gradient, self.scale, self.step = np.zeros((3, size), np.float32)
        # Oldest first and in scaled variables: the steps taken, and how far each lowered the gradient.
        self.steps, self.changes = np.zeros((2, HISTORY, size), np.float32)
        self.remembered, self.refusals, self.accepted = 0, 0, Score(-math.inf, -math.inf)

    def state(self) -> dict[str, np.ndarray]:
        return {**self._vectors(), "counters": np.array([self.remembered, self.refusals, *self.accepted])}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name, array in self._vectors().items():
            array[...] = state[name]
        remembered, refusals, *accepted = state["counters"].tolist()
        self.remembered, self.refusals, self.accepted = int(remembered), int(refusals), Score(*accepted)
        self.variables.write(self.raw, self.parameters)

    def _vectors(self) -> dict[str, np.ndarray]:
        names = ("raw", "gradient", "scale", "step", "steps", "changes")
        return {name: getattr(self, name) for name in names}

    def epoch(self) -> Score:
        """Try one step. Accept it if it gains at least `_LEAST_GAIN` · gradient · step, and otherwise shorten
        it.
        """
        trial = self.variables.clip(self.raw + self.step)
        np.subtract(trial, self.raw, out=self.step)
        self.variables.write(trial, self.parameters)
        with np.errstate(all="ignore"):
            result = self.variables.evaluate(self.parameters)
        promised = _dot(self.gradient, self.step)
        gained = (result.score.objective - self.accepted.objective) * self.problem.events
        is_finite = math.isfinite(result.score.objective) and np.isfinite(result.scale).all()
        if is_finite and gained >= _LEAST_GAIN * max(promised, 0):
            self._remember(result)
            self.raw, self.gradient, self.accepted, self.refusals = trial, result.gradient, result.score, 0
            self._choose_step()
        elif math.isfinite(self.accepted.objective):
            self.variables.write(self.raw, self.parameters)
            self._backtrack(promised, gained if is_finite else -math.inf)
        else:
            raise LazyMHPError(
                "training diverged in epoch 1, and no model was written: the first gradient overflows. "
                f"Leave out {flag('init')} and {flag('decay')}, or use {flag('solver', 'em')}."
            )
        return self.accepted

    def _remember(self, result: GradientResult) -> None:
        """Add the step to the history, and bring all of it to the scale of the new point."""
        step, change = self.step * result.scale, (self.gradient - result.gradient) / result.scale
        curvature, scale = _dot(step, change), result.scale
        # A step along which the objective is not concave would spoil the estimate of the Hessian.
        is_useful = curvature > 1e-8 * _dot(change, change) > 0
        if is_useful:
            # SciPy starts from the identity, so the usual first guess, s·y / y·y, goes into the scale.
            stretch = math.sqrt(_dot(change, change) / curvature)
            scale, step, change = scale * stretch, step * stretch, change / stretch
        dropped = int(is_useful and self.remembered == HISTORY)
        self.remembered -= dropped
        ratio = scale / self.scale if self.remembered else 1.0
        for place in range(self.remembered):
            np.multiply(self.steps[place + dropped], ratio, out=self.steps[place])
            np.divide(self.changes[place + dropped], ratio, out=self.changes[place])
        if is_useful:
            self.steps[self.remembered], self.changes[self.remembered] = step, change
            self.remembered += 1
        self.scale = scale

    def _choose_step(self) -> None:
        """Set the next step to H⁻¹ · gradient, within limits. If that does not ascend, drop the history."""
        from scipy.optimize import LbfgsInvHessProduct

        direction = self.gradient / self.scale
        if self.remembered:
            with np.errstate(all="ignore"):
                history = self.steps[: self.remembered], self.changes[: self.remembered]
                direction = LbfgsInvHessProduct(*history).matvec(direction)
        longest = _LONGEST_STEP * np.maximum(self.raw, 1)
        longest[self.variables.in_tables :] = _LONGEST_STEP
        np.clip(direction / self.scale, -longest, longest, out=self.step)
        if self.remembered and not _dot(self.gradient, self.step) > 0:
            self.remembered = 0
            self._choose_step()

    def _backtrack(self, promised: float, gained: float) -> None:
        """Shorten a refused step, or after several refusals start again from the scaled gradient."""
        self.refusals += 1
        if self.refusals > _MOST_REFUSALS and self.remembered:
            self.remembered = 0
            self._choose_step()
            return
        # To the top of the parabola through the two ends, within reason.
        top = promised / (2 * (promised - gained)) if promised > gained else 0.0
        self.step *= min(max(top, 0.1), 0.5)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.einsum("i,i", left, right, dtype=np.float64))


SOLVER = LBFGS
