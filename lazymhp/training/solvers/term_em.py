"""EM for a model with terms (training/README.md).

Pairs join in a second stage, with the factors turned down.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...kernels import sweep as kernel
from ...terms.clock import MODES
from ...terms.combination import Terms
from ...terms.multipliers import Multipliers
from ...terms.once import Once
from ...terms.pairs import Pairs
from ...terms.term import NOTHING, Evidence
from ..local_data import Data
from ..objective import Score, Totals, log_prior, prior_counts, prior_rates, total_up
from ..parameters import Derived, Parameters, zeros
from ..problem import Problem
from ..sweeping.sweeper import SweepSums
from .candidates import propose_pairs
from .em import EM, Pace

_LEAST = kernel.PARAMETER_RANGE[0]
_SECOND_EPOCHS = 40  # of --epochs are kept for the second stage, or else half
_WARM_UP = 4  # epochs before pairs that are fitted together with the rest
_RAMP = 12  # epochs over which the discount and the price come in: at once, they kill true pairs
_HELD_RAMP = 7
_ROUNDS = 2  # where the pairs move the decays: the first were proposed by the wrong ones


class TermEM(EM):
    def __init__(self, problem: Problem, data: Data, start: Parameters) -> None:
        super().__init__(problem, data, start)
        self.inherited = Terms(pairs=start.terms.pairs)  # they wait for the second stage
        none = start.terms.pairs and Pairs.none(problem.shape.timescales)
        self.point.terms = self.fitted.terms = replace(start.terms, pairs=none)
        self.rows = zeros((problem.entities, MODES + problem.shape.padded_timescales))
        self.penalty_shares = Once.penalty_shares(problem.counts, problem.settings.prior_strength)
        self.epochs, self.second_from = 0, -1  # the epochs before the second stage, once it has begun
        self._drop_factors()

    @property
    def is_second(self) -> bool:
        return self.second_from >= 0

    def state(self) -> dict[str, np.ndarray]:
        return (
            super().state()
            | self.inherited.state("inherited")
            | {"stage": np.array([self.epochs, self.second_from])}
        )

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self.inherited = self.inherited.restored(state, "inherited")
        self.epochs, self.second_from = state["stage"].tolist()

    @property
    def stop_reason(self) -> str | None:
        """With the factors held, little moves once the price is in."""
        if self.is_second and self.stopping.applies:
            return None if self.goes_on() else "schedule"
        return super().stop_reason

    def goes_on(self) -> bool:
        if self.is_second:
            return self.epochs - self.second_from < math.prod(self._schedule()) + 3
        if self.problem.settings.has_second_stage:
            self.begin_second()
        return self.is_second or super().goes_on()

    def epoch(self) -> Score:
        settings = self.problem.settings
        first_stage = max(settings.epochs // 2, settings.epochs - _SECOND_EPOCHS)
        if not settings.holds_factors:
            first_stage = (
                0 if self.inherited.pairs and len(self.inherited.pairs) else min(first_stage, _WARM_UP)
            )
        if not self.is_second and self.epochs >= first_stage and settings.has_second_stage:
            self.begin_second()
        found = self._second_epoch() if self.is_second else super().epoch()
        self._drop_factors()
        self.epochs += 1
        return found

    def _drop_factors(self) -> None:
        if self.problem.settings.factor_level == 0:
            for parameters in (self.point, self.fitted):  # as a byte, it is a leap of 0
                self.problem.used(parameters).influence[:] = _LEAST

    def _measure(self) -> tuple[SweepSums, Totals, Score]:
        problem, point = self.problem, self.point
        terms, entities = point.terms, problem.entities
        mix = terms.clock.mix if terms.clock else None
        kernel.derive_rows(problem.shape, point, mix, problem.row_ranges, self.rows, problem.threads)
        if terms.pairs:
            terms.pairs.add_offspring(self.rows[:, MODES:])
        mode_totals = np.einsum("xm->m", self.rows[:, :MODES], dtype=np.float64)
        is_held = self.is_second and problem.settings.holds_factors
        derived = Derived(self.rows, self.penalty_shares, mode_totals, is_held)
        sweep = self.sweeper.sweep(replace(point, derived=derived), self.stopping.held)
        if terms.sizes:
            _expand(sweep)
        totals = total_up(problem, point, sweep.exposure.mass, sweep.lone)
        self.evidence = evidence = Evidence(
            sweep.tallies,
            sweep.modes[:entities],
            sweep.exposure.mass,
            terms.pairs.exposure(sweep.exposure.mass, sweep.tallies) if terms.pairs else NOTHING,
            problem.settings.prior_strength,
            self._ramp,
            problem.settings.price,
        )
        self.term_prior = sum(term.log_prior(evidence) for term in terms.present().values())
        value = float(sweep.log_rate - sweep.tallies.compensator) / problem.events - math.log(problem.unit)
        return (
            sweep,
            totals,
            Score(value, value + (log_prior(problem, totals) + self.term_prior) / problem.events),
        )

    def _update(self, sweep: SweepSums, totals: Totals, pace: Pace) -> None:
        super()._update(sweep, totals, pace)
        old, new = self.fitted.terms, self.point.terms.each(lambda term: term.stepped(self.evidence))
        self.fitted.terms = new
        self.point.terms = (
            new.each(lambda term: term.leapt(getattr(old, term.name), pace.momentum))
            if pace.momentum
            else new
        )

    def _for_decays(self, sweep: SweepSums, sums: np.ndarray) -> np.ndarray:
        if (pairs := self.point.terms.pairs) is None or len(pairs) == 0:
            return sums
        return sums + pairs.for_decays(self.evidence, sweep.exposure.slope, sweep.exposure.history_slope)

    def begin_second(self) -> None:
        self._step_back()
        self.opening = 0
        self.stopping.cancel()
        influence = self.problem.used(self.point).influence
        np.maximum(influence * np.float32(self.problem.settings.level), _LEAST, out=influence)
        self.point.terms = replace(self.point.terms, pairs=self.inherited.pairs)
        self._propose()
        self.second_from = self.epochs

    def continue_second(self) -> None:
        """For a start that has been through the second stage already."""
        self.point.terms = replace(self.point.terms, pairs=self.inherited.pairs)
        self.epochs, self.second_from = 2 * _ROUNDS * _RAMP, 0

    def _propose(self) -> None:
        if self.point.terms.pairs and (finder := self.sweeper.matches):
            children = self._measure()[0].tallies.children.sum(axis=(0, 1)) + 1e-9
            shares = 0.75 * children / children.sum() + 0.25 / len(children)
            pairs = propose_pairs(self.problem, finder, self.point.terms.pairs, shares, self.evidence.mass)
            self.point.terms = replace(self.point.terms, pairs=pairs)

    def _schedule(self) -> tuple[int, int]:
        """The rounds of proposing and pruning, and the epochs of each."""
        left = self.problem.settings.epochs - self.second_from
        if self.problem.settings.holds_factors:
            return 1, max(1, min(_HELD_RAMP, left))
        return 1 if left < _ROUNDS * _RAMP else _ROUNDS, max(1, min(_RAMP, left))

    @property
    def _ramp(self) -> float:
        rounds, length = self._schedule()
        done, into = divmod(self.epochs - self.second_from, length)
        return into / (length - 1) if self.is_second and done < rounds and length > 1 else 1

    def _second_epoch(self) -> Score:
        rounds, length = self._schedule()
        done, into = divmod(self.epochs - self.second_from, length)
        if into == 0 and 0 < done < rounds:
            self._propose()
        if self.problem.settings.holds_factors:
            return self._held_epoch()
        found = super().epoch()
        if done < rounds:  # the objective changes with the ramp, and could not judge a leap
            self.steps_in_a_row = 0
        return found

    def _held_epoch(self) -> Score:
        sweep, totals, found = self._measure()
        problem, point = self.problem, self.point
        events = sweep.lone + prior_counts(problem).base_rate * problem.share
        exposure = problem.exposed_time(sweep) + prior_rates(problem, totals).base_rate
        point.base_rate[:] = np.clip(events / exposure, *kernel.PARAMETER_RANGE)
        point.terms = point.terms.each(
            lambda term: term if isinstance(term, Multipliers) else term.stepped(self.evidence)
        )
        return found

    def earnings(self) -> np.ndarray:
        """Of each pair, after `finish`."""
        self._measure()
        return (
            pairs.earnings(self.evidence) if (pairs := self.point.terms.pairs) and len(pairs) else np.empty(0)
        )

    def settle(self, parameters: Parameters) -> float:
        self.point, self.second_from = parameters, -1
        self.stopping.cancel()
        self._measure()
        own, blocks = self.problem.used(parameters), self.problem.shape.factor_timescale
        parameters.terms, base_scale, scale = parameters.terms.averaging_one(
            self.evidence.tallies, len(parameters.decays)
        )
        own.base_rate *= base_scale
        own.influence *= scale[blocks].astype(np.float32)
        own.self_excitation *= scale.astype(np.float32)
        if pairs := parameters.terms.pairs:
            echoed = pairs.echoed(self.problem.settings.pair_echo or 0, self.problem.counts)
            parameters.terms = replace(parameters.terms, pairs=echoed)
        return self.term_prior


def _expand(sweep: SweepSums) -> None:
    """Move the sizes' mean into the rates. With long sequences, plain EM takes hundreds of steps over it."""
    tallies, exposure = sweep.tallies, sweep.exposure
    scale = float(np.clip(tallies.sizes[0] / tallies.sizes[1], 0.25, 4))
    for table in (exposure.mass, exposure.slope, exposure.history_slope):
        table *= np.float32(scale)
    scaled = ("exposed_time", "exposure", "cell_time", "pair_losses")
    sweep.tallies = tallies._replace(**{name: getattr(tallies, name) * scale for name in scaled})


SOLVER = TermEM
