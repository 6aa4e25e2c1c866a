"""The paper's Algorithm 1: Adam on softplus parameters, sequence by sequence, without locks.

training/README.md describes it. The work is in kernels/adam/.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...errors import LazyMHPError
from ...events import Events
from ...kernels import adam
from ...kernels import sweep as kernel
from ...spelling import flag
from ...system.machine import require_memory
from ...system.units import plural
from ..local_data import LocalData
from ..loop import PlainSolver
from ..objective import Score, log_prior, prior_counts, prior_rates, total_up
from ..parameters import LINE, Parameters, round_up, zeros
from ..problem import Problem
from ..sweeping.stream import entity_spans
from ..sweeping.sweeper import new_exposure
from .visits import Visits

LEARNING_RATE = 1.0  # for an entity in one sequence; it is divided by √n for an entity in n
HALF_LIFE = 15  # epochs after which the rate has halved. It falls on, so that the noise dies away.
# Adam's β₁ and β₂. Most entities take only a few steps an epoch, so the usual memories would be too long.
KEEP_FIRST = 0.6
KEEP_SECOND = 0.99
_MOST_SETBACK = 0.5  # nats an event below the best epoch, past which a run has diverged
_MOST_DRIFT = 4.0  # the factor by which û = Σ_x u_x may stray from 1 before u and v are rescaled
# Where one entity owns a factor its gain is rounding error, which Adam follows as keenly as a true gradient.
# Below this bound on u and v, that error adds nothing that matters to a rate.
_CEILING = 1e3


class StepRule(NamedTuple):
    """How one epoch steps. A moment becomes keep · itself + take · what is new."""

    rate: float
    decay_rate: float  # 0 leaves the decays as they are
    slowest: float
    fastest: float
    keep_first: float = KEEP_FIRST
    take_first: float = 1 - KEEP_FIRST
    keep_second: float = KEEP_SECOND
    take_second: float = 1 - KEEP_SECOND


class DataSums(NamedTuple):
    """The sums over the whole data set and the priors, for one epoch. kernels/adam/step.pxi has the shapes.

    `susceptibility` is û = Σ_x u_x, of shape (dim,).
    """

    mass: np.ndarray
    drive: np.ndarray
    prior_rates: np.ndarray
    ceiling: np.ndarray
    own: np.ndarray
    susceptibility_count: float
    influence_count: float
    scaled_time: float
    susceptibility: np.ndarray


def _own_width(problem: Problem) -> int:
    """The floats for an entity's s and μ, with their padding."""
    return round_up(problem.shape.timescales + 1, 8)


class Records:
    """All that a step needs of an entity besides u and v, in one row, as in kernels/adam/step.pxi."""

    def __init__(self, problem: Problem) -> None:
        shape, rows = problem.shape, problem.entities
        own_width = _own_width(problem)
        self.table = zeros((rows, self.row_size(problem)))
        head, own, factors, _ = np.split(self.table, np.cumsum([8, 3 * own_width, 5 * shape.stride]), axis=1)
        self.weights = head[:, :2]
        self.portion, self.share, self.rate_scale, self.is_visited = head[:, 2:6].T
        self.self_excitation, self.base_rate = own[:, : shape.timescales], own[:, shape.timescales]
        self.own_moments, self.factor_moments = own[:, own_width:], factors[:, : 4 * shape.stride]
        self.decays = zeros((shape.timescales, 4))  # the two weights and the two moments of each

    @staticmethod
    def row_size(problem: Problem) -> int:
        return round_up(8 + 3 * _own_width(problem) + 5 * problem.shape.stride, LINE)

    def forget_moments(self) -> None:
        for part in (self.weights, self.own_moments, self.factor_moments, self.decays):
            part[...] = 0


class Adam(PlainSolver):
    """Stochastic gradient ascent with one step for each sequence.

    In epoch e, an entity that acts in n sequences has the rate learning_rate / (√n · (1 + (e / HALF_LIFE)²)).
    """

    def __init__(self, problem: Problem, data: LocalData, start: Parameters) -> None:
        _check_memory(problem, events := data.events)
        self.problem, self.parameters, rows = problem, start, problem.entities
        self.visits = visits = Visits(events, problem.row_of, rows, problem.unit)
        self.has_repeats = bool(visits.first_visit[events.n_sequences] < events.n_events)
        self.spans = entity_spans(events, problem.row_of, rows, problem.unit, problem.threads)
        self.exposure = new_exposure(rows, problem.shape.timescales, has_history=len(self.spans.lead) > 0)
        threads = min(problem.threads, visits.most_threads)
        self.scratch = zeros((threads, adam.scratch_size(problem.shape, visits)))
        self.no_events = zeros(start.base_rate.shape)

        self.records = records = Records(problem)
        records.portion[:], records.share[:] = 1 / visits.counts, problem.share[:rows]
        records.rate_scale[:] = visits.counts**-0.5
        records.base_rate[:], records.self_excitation[:], *_ = problem.used(start).arrays()
        self.epochs, self.least_objective = 0, -math.inf
        self._total_up()

    def state(self) -> dict[str, np.ndarray]:
        moments = {"records": self.records.table, "decay_moments": self.records.decays}
        counters = np.array([self.epochs, self.least_objective])
        return {**self.parameters.named("point"), **moments, "counters": counters}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.parameters.fill_from(state, "point")
        self.records.table[...], self.records.decays[...] = state["records"], state["decay_moments"]
        epochs, self.least_objective = state["counters"].tolist()
        self.epochs = int(epochs)
        self._total_up()

    def epoch(self) -> Score:
        """Run one epoch, and raise if it diverges. The score adds up the sequences, each just before its own
        step.
        """
        settings = self.problem.settings
        if self.epochs == 0:
            self.least_objective = self._least_objective()
        first_rate = settings.learning_rate or LEARNING_RATE
        rate = first_rate / (1 + (self.epochs / HALF_LIFE) ** 2)
        found = self.run(rate)
        if not found.objective >= self.least_objective:
            found = self.run(0.0)  # threads' races can spoil a running score, but not one without steps
        if not found.objective >= self.least_objective:
            raise LazyMHPError(
                f"training diverged in epoch {self.epochs + 1}, and no model was written. Lower "
                f"{flag('learning_rate')} from {first_rate:g}, or use {flag('solver', 'em')}, which needs "
                "none."
            )
        if not self.problem.is_warm:  # from an optimum, the first steps can only lose
            margin = _MOST_SETBACK * max(1.0, settings.prior_strength)
            self.least_objective = max(self.least_objective, found.objective - margin)
        self.epochs += 1
        return found

    def run(self, rate: float, **moments: float) -> Score:
        """One pass over the sequences. `moments` are fields of `StepRule`."""
        problem, parameters, records = self.problem, self.parameters, self.records
        order, batches = self.visits.shuffled([problem.settings.seed, self.epochs])
        decay_rate = rate / math.sqrt(len(batches)) if problem.fixed_decays is None else 0.0
        rule = StepRule(rate, decay_rate, *problem.decay_range, **moments)
        records.is_visited[:] = 0
        sums = self._data_sums()
        total = adam.run_epoch(
            problem.shape, self.visits, order, batches, parameters, records, sums, rule, self.scratch
        )
        parameters.base_rate[: problem.entities] = records.base_rate
        parameters.self_excitation[: problem.entities] = records.self_excitation
        self._total_up()
        self._undo_drift()
        log_likelihood = total / problem.events - math.log(problem.unit)
        return Score(log_likelihood, log_likelihood + log_prior(problem, self.totals) / problem.events)

    def _least_objective(self) -> float:
        """Return the objective below which a run has diverged: well under both the start's and a Poisson
        process's.
        """
        problem, start = self.problem, self.run(0.0).objective
        self.records.forget_moments()
        counts = problem.counts[problem.counts > 0]
        poisson = np.sum(counts * np.log(counts / problem.summary.observed_time)) / problem.events - 1
        return min(start, float(poisson)) - max(1.0, problem.settings.prior_strength)

    def _total_up(self) -> None:
        """Recompute û, ẑ and the priors' centres for the next epoch, which also corrects the threads' lost
        updates.
        """
        problem, decays = self.problem, self.parameters.decays.astype(np.float32)
        kernel.expose(self.spans, decays, problem.shape.timescales, self.exposure, problem.threads)
        self.totals = total_up(problem, self.parameters, self.exposure.mass, self.no_events)

    def _undo_drift(self) -> None:
        """Rescale u ← u / û and v ← v · û if û has drifted. That changes no rate, so noise is free to wander
        there.
        """
        scale = self.totals.susceptibility.astype(np.float32)
        if ((scale > _MOST_DRIFT) | (scale < 1 / _MOST_DRIFT)).any():
            *_, u, v = self.problem.used(self.parameters).arrays()
            np.clip(u / scale, *kernel.PARAMETER_RANGE, out=u)
            np.clip(v * scale, kernel.PARAMETER_RANGE[0], _CEILING, out=v)
            self._total_up()

    def _data_sums(self) -> DataSums:
        problem, totals, shape = self.problem, self.totals, self.problem.shape
        counts, rates, timescales = prior_counts(problem), prior_rates(problem, totals), shape.timescales
        by_factor = zeros((5, shape.width))
        high, low, susceptibility_rate, influence_rate, ceiling = by_factor[:, : shape.dim]
        high[:], ceiling[:] = totals.drive, _CEILING
        low[:] = totals.drive - high
        susceptibility_rate[:], influence_rate[:] = rates.susceptibility, rates.influence
        own = zeros((4, _own_width(problem)))
        count, count_by_share, rate, own_ceiling = own[:, : timescales + 1]
        count[:-1], count_by_share[-1] = counts.self_excitation, counts.base_rate
        own_ceiling[:] = kernel.PARAMETER_RANGE[1]
        rate[:-1], rate[-1] = rates.self_excitation, problem.scaled_time + rates.base_rate
        return DataSums(
            mass=self.exposure.mass,
            drive=by_factor[:2],
            prior_rates=by_factor[2:4],
            ceiling=by_factor[4],
            own=own,
            susceptibility_count=counts.susceptibility,
            influence_count=counts.influence,
            scaled_time=problem.scaled_time,
            susceptibility=totals.susceptibility,
        )


def _check_memory(problem: Problem, events: Events) -> None:
    longest = min(int(events.lengths().max()), problem.entities)
    slots = min(problem.threads * longest, events.n_events) * (2 * problem.shape.width + 64)
    require_memory(
        4 * (problem.entities * Records.row_size(problem) + slots) + 50 * events.n_events,
        f"{flag('solver', 'adam')} on {plural(problem.entities, 'entity')} with "
        f"{flag('dim', problem.shape.dim)}",
        f"Lower {flag('dim')}, or use {flag('solver', 'em')}, which needs less.",
    )


SOLVER = Adam
