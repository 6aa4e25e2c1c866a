"""EM for a model with terms (terms/README.md), through the stages of stages.py."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...kernels import sweep as kernel
from ...terms.combination import NO_TERMS
from ...terms.roles.background import Background
from ...terms.roles.links import SparseLinks
from ...terms.roles.source_multiplier import SourceMultiplier
from ...terms.roles.target_multiplier import Frailty, RiskSet
from ...terms.term import MStepInputs
from ..local_data import Data
from ..objective import Score, Totals, log_prior, prior_counts, prior_rates, total_up
from ..parameters import Parameters, TermSweepInputs, zeros
from ..problem import Problem
from ..start import START_BACKGROUND
from ..sweeping.background import component_columns, fill_components
from ..sweeping.sweeper import SweepSums
from .candidates import propose_links
from .em import EM, Extrapolation
from .stages import BACKGROUND_STAGE, Stage, first_stage_epochs, link_stages, stage_at

_LEAST = kernel.PARAMETER_RANGE[0]
_EVEN_SHARE = 0.25  # of a candidate link's weight is spread evenly, so that it can grow on any timescale
_MOST_EXPANSION = 4.0  # bounds one step of `_expand`, while the frailties are still far from their mean
_SHARED_STEP_SIZE = 2 / 3  # of two tables over time, which would overshoot if both corrected the same error
_PAST_ALL_STAGES = 1000  # epochs


class TermEM(EM):
    """Each M-step updates the terms together with the factors."""

    def __init__(self, problem: Problem, data: Data, start: Parameters) -> None:
        super().__init__(problem, data, start)
        self.inherited = NO_TERMS.with_term(start.terms.links)  # a warm start's links wait for their stage
        no_links = start.terms.each(lambda links: links.none(problem.shape.timescales), SparseLinks)
        self.point.terms = self.fitted.terms = no_links
        self.components = component_columns(start.terms.backgrounds)
        self.rows = zeros((problem.entities, self.components + problem.shape.padded_timescales))
        risk_set = start.terms.risk_set or RiskSet()
        self.penalty_shares = risk_set.penalty_shares(problem.counts, problem.settings.prior_strength)
        self.epochs = 0
        self.links_from = -1  # the epochs of the first stage, once that is over
        self._drop_factors()

    @property
    def stage(self) -> tuple[Stage, int]:
        """The stage of the next epoch, and how many epochs it has had."""
        if self.links_from < 0:
            return Stage(None), self.epochs
        stages = link_stages(self.problem.settings, self.problem.settings.epochs - self.links_from)
        return stage_at(stages, self.epochs - self.links_from)

    def state(self) -> dict[str, np.ndarray]:
        own = {"stage": np.array([self.epochs, self.links_from])}
        return super().state() | self.inherited.state("inherited") | own

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self.inherited = self.inherited.restored(state, "inherited")
        self.epochs, self.links_from = state["stage"].tolist()

    @property
    def stop_reason(self) -> str | None:
        """Why the fit is over, or None. An early stop also skips the last stage, in which little moves."""
        if self.links_from >= 0 and self.stopping.applies:
            return None if self.goes_on() else "schedule"
        return super().stop_reason

    def goes_on(self) -> bool:
        if self.links_from >= 0:
            return self.stage[0].epochs is not None
        if self.problem.settings.has_second_stage:
            self.begin_link_stages()
        return self.links_from >= 0 or super().goes_on()

    def epoch(self) -> Score:
        settings, links = self.problem.settings, self.inherited.links
        if self.epochs == 0 and not self.problem.is_warm:
            self._fit_background_alone()
        is_due = self.epochs >= first_stage_epochs(settings, bool(links and len(links)))
        if self.links_from < 0 and settings.has_second_stage and is_due:
            self.begin_link_stages()
        stage, done = self.stage
        if stage.proposes and done == 0 and self.epochs > self.links_from:
            self._propose(is_settled=True)
        found = super().epoch() if stage.excitation == "fitted" else self._epoch_with_factors_fixed()
        if stage.ramps:  # the objective changes with the ramp, and so cannot judge an extrapolation
            self.steps_in_a_row = 0
        self._drop_factors()
        self.epochs += 1
        return found

    def _fit_background_alone(self) -> None:
        """Run `BACKGROUND_STAGE`, and then leave the excitation its usual starting share of the events."""
        if any(term.compares_sequences for term in self.point.terms.all_of(Background)):
            for _ in range(BACKGROUND_STAGE.epochs or 0):
                self._epoch_with_factors_fixed(BACKGROUND_STAGE)
            self.point.base_rate *= np.float32(START_BACKGROUND)

    def begin_link_stages(self) -> None:
        """End the first stage: turn the factors down, and propose the first links."""
        self._step_back()
        self.warm_up = 0
        self.stopping.cancel()
        influence = self.problem.used(self.point).influence
        np.maximum(influence * np.float32(self.problem.settings.level), _LEAST, out=influence)
        self.point.terms = self.point.terms.with_term(self.inherited.links)
        self._propose(is_settled=self.problem.settings.level == 0)
        self.links_from = self.epochs

    def skip_to_last_stage(self) -> None:
        """Begin at the last stage, for a start that has been through the others already."""
        self.point.terms = self.point.terms.with_term(self.inherited.links)
        self.epochs, self.links_from = _PAST_ALL_STAGES, 0

    def _drop_factors(self) -> None:
        """At a factor level of 0, keep v at its floor. Stored as a byte, the floor means no extrapolation."""
        if self.problem.settings.factor_level == 0:
            for parameters in (self.point, self.fitted):
                self.problem.used(parameters).influence[:] = _LEAST

    def _measure(self, stage: Stage | None = None) -> tuple[SweepSums, Totals, Score]:
        """Sweep as the next epoch does, or as the first of another `stage`."""
        problem, point, (stage, done) = self.problem, self.point, (stage, 0) if stage else self.stage
        terms = point.terms
        calendar, age, _ = terms.backgrounds.terms
        kernel.derive_rows(
            problem.shape,
            point,
            calendar.mix if calendar else None,
            problem.row_ranges,
            self.rows,
            problem.threads,
        )
        offspring = self.rows[:, self.components :]
        if stage.excitation == "none":
            offspring[:] = 0
        elif terms.links:
            terms.links.add_offspring(offspring)
        mode_totals = fill_components(self.rows, terms.backgrounds, problem.threads)
        sweep_inputs = TermSweepInputs(self.rows, self.penalty_shares, mode_totals, stage.excitation)
        sweep = self.sweeper.sweep(replace(point, sweep_inputs=sweep_inputs), self.stopping.held_out_buckets)
        if terms.all_of(Frailty):
            _expand(sweep)
        totals = total_up(problem, point, sweep.exposure.mass, sweep.background_events)
        self.inputs = MStepInputs(
            sweep.statistics,
            sweep.modes[: problem.entities],
            sweep.exposure.mass,
            terms.class_counts,
            problem.settings.prior_strength,
            done / (stage.epochs - 1) if stage.ramps and stage.epochs and stage.epochs > 1 else 1,
            problem.settings.price,
            _SHARED_STEP_SIZE if calendar and age else 1,
            problem.threads,
        )
        self.term_prior = sum(term.log_prior(self.inputs) for term in terms.present().values())
        value = float(sweep.log_rate - sweep.statistics.compensator) / problem.events - math.log(problem.unit)
        prior = (log_prior(problem, totals) + self.term_prior) / problem.events
        return sweep, totals, Score(value, value + prior)

    def _update(self, sweep: SweepSums, totals: Totals, extrapolation: Extrapolation) -> None:
        super()._update(sweep, totals, extrapolation)
        old, new = self.fitted.terms, self.point.terms.m_step(self.inputs)
        self.fitted.terms = self.point.terms = new
        if extrapolation.momentum:
            self.point.terms = new.each(
                lambda term: term.extrapolated(getattr(old, term.name), extrapolation.momentum)
            )

    def _for_decays(self, sweep: SweepSums, sums: np.ndarray) -> np.ndarray:
        if (links := self.point.terms.links) is None or len(links) == 0:
            return sums
        return sums + links.decay_statistics(self.inputs, sweep.exposure.slope, sweep.exposure.history_slope)

    def _propose(self, is_settled: bool) -> None:
        """Add candidates to the links. Each is divided among the timescales much as all children are."""
        if (links := self.point.terms.links) and (finder := self.sweeper.matches):
            children = self._measure()[0].statistics.children.sum(axis=0) + 1e-9
            shares = (1 - _EVEN_SHARE) * children / children.sum() + _EVEN_SHARE / len(children)
            links = propose_links(self.problem, finder, links, shares, self.inputs.mass, is_settled)
            self.point.terms = self.point.terms.with_term(links)

    def _epoch_with_factors_fixed(self, stage: Stage | None = None) -> Score:
        """Take a plain EM step of μ, and of every term but the source multipliers."""
        sweep, totals, found = self._measure(stage)
        problem, point = self.problem, self.point
        events = sweep.background_events + prior_counts(problem).base_rate * problem.share
        exposure = problem.exposed_time(sweep) + prior_rates(problem, totals).base_rate
        point.base_rate[:] = np.clip(events / exposure, *kernel.PARAMETER_RANGE)
        point.terms = point.terms.m_step(self.inputs, fixed=SourceMultiplier)
        return found

    def earnings(self) -> np.ndarray:
        """Return the nats that the log-likelihood would lose without each link. Call it after `finish`."""
        self._measure()
        links = self.point.terms.links
        return links.earnings(self.inputs) if links and len(links) else np.empty(0)

    def normalise(self, parameters: Parameters) -> float:
        """Move the terms' scales into the final tables, and return the terms' part of the log prior."""
        self.point, self.links_from = parameters, -1
        self.stopping.cancel()
        self._measure()
        problem, own = self.problem, self.problem.used(parameters)
        terms, base_scale, scale = parameters.terms.normalised(self.inputs.statistics, len(parameters.decays))
        own.base_rate *= base_scale
        own.influence *= scale[problem.shape.factor_timescale].astype(np.float32)
        own.self_excitation *= scale.astype(np.float32)
        echo = problem.settings.pair_echo or 0
        parameters.terms = terms.each(lambda links: links.echoed(echo, problem.counts), SparseLinks)
        return self.term_prior


def _expand(sweep: SweepSums) -> None:
    """Divide every exposure by the frailties' mean, so that the M-step moves that into the rates.

    This is parameter-expanded EM. With long sequences, plain EM would take hundreds of steps to do so.
    """
    statistics, exposure = sweep.statistics, sweep.exposure
    sequences, total = statistics.frailty[:2]
    scale = float(np.clip(sequences / total, 1 / _MOST_EXPANSION, _MOST_EXPANSION))
    for table in (exposure.mass, exposure.slope, exposure.history_slope):
        table *= np.float32(scale)
    scaled = ("exposed_time", "exposure", "mode_exposure", "link_losses")
    sweep.statistics = statistics._replace(**{name: getattr(statistics, name) * scale for name in scaled})


SOLVER = TermEM
