"""The objective and its exact gradient, as functions of one vector of unconstrained variables."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels import sweep as kernel
from ...model import table_columns
from ..objective import Score, prior_counts, prior_rates, score, total_up
from ..parameters import Parameters, Tables
from ..problem import Problem
from ..sweeping.sweeper import Sweeper

_ROUNDING = 1e-6  # an exposure below this share of the sum that it came from is noise
_LEAST_EVENTS = 1e-6  # a variable that explains fewer is scaled as if it explained this many


class GradientResult(NamedTuple):
    """The score at one point, with the gradient and a scale for each variable, both of shape (size,)."""

    score: Score
    gradient: np.ndarray  # of the objective, summed over events
    scale: np.ndarray  # about the square root of the curvature


class Variables:
    """The parameters as one unconstrained vector `raw`: μ, s, u and v, and then the decays if they are
    learned.

    The tables are softplus(raw) = log(1 + exp(raw)). The decays span many orders of magnitude, and are
    exp(raw).
    """

    def __init__(self, problem: Problem, sweeper: Sweeper) -> None:
        self.problem, self.sweeper, shape = problem, sweeper, problem.shape
        widths = map(math.prod, table_columns(shape.dim, shape.timescales).values())
        self.ends = problem.entities * np.cumsum(list(widths))
        self.in_tables = int(self.ends[-1])
        self.size = self.in_tables + (shape.timescales if problem.fixed_decays is None else 0)

    def read(self, parameters: Parameters) -> np.ndarray:
        """Convert parameters to `raw`, by the inverse of softplus: θ + log(1 − exp(−θ))."""
        values = np.concatenate([table.ravel() for table in self._tables(parameters)])
        values = values.clip(*kernel.PARAMETER_RANGE)
        values = values + np.log(-np.expm1(-values))
        raw = np.concatenate([values, np.log(parameters.decays)], dtype=np.float32)
        return self.clip(raw[: self.size])

    def write(self, raw: np.ndarray, parameters: Parameters) -> None:
        """Set the parameters from `raw`, in place."""
        for table, part in zip(self._tables(parameters), self._parts(raw), strict=True):
            np.add(np.maximum(part, 0), np.log1p(np.exp(-np.abs(part))), out=table)
        if self.size > self.in_tables:
            parameters.decays = np.exp(raw[self.in_tables :], dtype=np.float64)

    def clip(self, raw: np.ndarray) -> np.ndarray:
        """Clip `raw`, in place, to the range that the kernels can work with."""
        (least, greatest), (tables, decays) = kernel.PARAMETER_RANGE, np.split(raw, [self.in_tables])
        tables.clip(np.float32(np.log(least)), greatest, out=tables)
        decays.clip(*np.log(self.problem.decay_range).astype(np.float32), out=decays)
        return raw

    def evaluate(self, parameters: Parameters) -> GradientResult:
        """Sweep the events once, and return the objective F with its gradient in `raw`.

        θ · ∂F/∂θ is the events that θ explains less those that it predicts, the prior's included. So

            gradient = (explained − predicted) · ∂ log θ / ∂raw
            scale = √max(explained, predicted) · ∂ log θ / ∂raw

        The larger of the two is about the curvature in log θ, so dividing by scale² gives steps like those of
        EM.
        """
        problem, shape, rows = self.problem, self.problem.shape, slice(self.problem.entities)
        sweep = self.sweeper.sweep(parameters)
        totals = total_up(problem, parameters, sweep.exposure.mass, sweep.background_events)
        counts, rates = prior_counts(problem), prior_rates(problem, totals)
        values = _, s, u, v = self._tables(parameters)
        share, mass = problem.share[rows, None], sweep.exposure.mass[rows]
        factor_mass = mass if shape.timescales == 1 else mass[:, shape.factor_timescale]
        others = np.maximum(totals.susceptibility - u, 0).astype(np.float32)
        drive = np.maximum(totals.drive - factor_mass.astype(np.float64) * v, 0)
        explained = [value * gain for value, gain in zip(values, self._tables(sweep.gains), strict=True)]
        pseudo_counts = (
            counts.base_rate * share + sweep.background_events[rows, None],
            counts.self_excitation,
            counts.susceptibility * share,
            counts.influence,
        )
        exposures = (
            problem.scaled_time + rates.base_rate,
            mass + rates.self_excitation,
            (drive + rates.susceptibility).astype(np.float32),
            factor_mass * others + rates.influence.astype(np.float32),
        )
        gradient, scale = np.empty((2, self.size), np.float32)
        outputs = self._parts(gradient), self._parts(scale)
        for value, found, count, exposure, slope, root in zip(
            values, explained, pseudo_counts, exposures, *outputs, strict=True
        ):
            found, predicted, log_slope = found + count, value * exposure, -np.expm1(-value) / value
            np.multiply(found - predicted, log_slope, out=slope)
            np.multiply(np.sqrt(np.maximum(found, predicted) + _LEAST_EVENTS), log_slope, out=root)

        # Where one entity owns a factor, its gain is rounding error too, and steps would exploit it.
        u_slope, v_slope = outputs[0][2:]
        u_slope[exposures[2] <= (_ROUNDING * totals.drive).astype(np.float32)] = 0
        v_slope[exposures[3] <= factor_mass * (_ROUNDING * totals.susceptibility).astype(np.float32)] = 0

        if self.size > self.in_tables:
            out = s.copy()
            blocks, firsts = np.unique(shape.factor_timescale, return_index=True)  # a timescale may have none
            out[:, blocks] += np.add.reduceat(others * v, firsts, 1)
            found = shape.by_timescale(_column_sums(explained[2])) + _column_sums(explained[1])
            if len(sweep.exposure.history_slope):
                found += parameters.decays * _column_sums(sweep.exposure.history_slope[rows] * out)
            predicted = parameters.decays * (sweep.lag + _column_sums(sweep.exposure.slope[rows] * out))
            gradient[self.in_tables :] = found - predicted
            scale[self.in_tables :] = np.sqrt(np.maximum(found, predicted) + _LEAST_EVENTS)
        return GradientResult(score(problem, sweep, totals), gradient, scale)

    def _tables(self, tables: Tables) -> tuple[np.ndarray, ...]:
        """Views of μ, s, u and v without their padding, each with a row for each entity."""
        arrays = self.problem.used(tables).arrays()
        return tuple(table[:, None] if table.ndim == 1 else table for table in arrays)

    def _parts(self, variables: np.ndarray) -> list[np.ndarray]:
        """Views shaped as `_tables`."""
        return [part.reshape(self.problem.entities, -1) for part in np.split(variables, self.ends)[:-1]]


def _column_sums(table: np.ndarray) -> np.ndarray:
    return np.einsum("xf->f", table, dtype=np.float64)
