"""The float32 sweep with terms, against the exact likelihood and its finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from dense_terms import EACH_AND_ALL, events_for, model_with, sequences

from lazymhp.kernels.cpu import VECTOR_PATHS
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.scoring.alignment import align
from lazymhp.scoring.likelihood import log_likelihood, score_model
from lazymhp.terms.roles.background import MODES, TOPICS
from lazymhp.training.data_summary import summarize_data
from lazymhp.training.local_data import LocalData
from lazymhp.training.parameters import new_parameters
from lazymhp.training.problem import Problem
from lazymhp.training.settings import Settings
from lazymhp.training.solvers import term_em
from lazymhp.training.sweeping import stream, term_sweeper


class Case:
    """One sweep at a random model, and the slope of the exact objective in the log of any parameters."""

    def __init__(self, names, monkeypatch, dim=5, timescales=2, threads=1, entities=6, **details):
        monkeypatch.setattr(term_em, "_expand", lambda sweep: None)
        self.events = events = events_for(names, 3, entities=entities, **details)
        self.problem = problem = Problem(
            summarize_data(events), Settings(dim=dim, timescales=timescales), threads
        )
        model = model_with(names, 3, problem.entities, timescales, MODES, TOPICS, dim=dim)
        self.model = model = replace(model, entity_names=problem.entity_names)
        problem.terms, start = model.terms, new_parameters(problem.shape, problem.entities)
        own = problem.used(start)
        own.base_rate[:], own.self_excitation[:] = (
            model.base_rate * problem.unit,
            model.self_excitation + 1e-15,
        )
        own.susceptibility[:], own.influence[:] = model.susceptibility, model.influence
        start.decays, start.terms = model.decays * problem.unit, model.terms
        solver = term_em.TermEM(problem, LocalData(events), start)
        solver.point.terms = model.terms
        self.sweep, self.totals, self.score = solver._measure()
        self.rows, self.penalty_shares = slice(problem.entities), solver.penalty_shares
        self.sizes = score_model(model, *align(model, events)[:2], 1).final_frailties[
            : len(self._under_once(model))
        ]

    def _under_once(self, model):
        return sequences(model, self.events) if model.terms.once else []

    def penalty(self, model):
        """That of `once`. The sizes in it are held at those of the sweep."""
        parts = zip(self.sizes, self._under_once(model), strict=True)
        return sum(size * one.unexposed(self.penalty_shares) for size, one in parts)

    def exact(self, model):
        events, rows, _ = align(model, self.events)
        return log_likelihood(model, events, rows, 1)

    def slope(self, field, where, term=None):
        holder, values = getattr(self.model.terms, term) if term else self.model, []
        for step in (1e-4, -1e-4):
            table = np.array(getattr(holder, field), float)
            table[where] *= np.exp(step)
            changed = replace(holder, **{field: table})
            if term:
                changed = replace(self.model, terms=replace(self.model.terms, **{term: changed}))
            values.append(self.exact(changed) - self.penalty(changed))
        return (values[0] - values[1]) / 2e-4


def close(found):
    return pytest.approx(found, rel=2e-4, abs=2e-4)


def check_tables(case):
    model, sweep, totals = case.model, case.sweep, case.totals
    assert case.score.log_likelihood * case.problem.events == pytest.approx(case.exact(model), rel=2e-6)
    assert sweep.statistics.penalty == close(case.penalty(model))
    mass = sweep.exposure.mass[case.rows][:, model.factor_timescale]
    u, v, dim = model.susceptibility, model.influence, model.dim
    gains = case.problem.used(sweep.gains)
    for x, f in [(0, 0), (1, dim - 1), (3, dim // 2)]:
        exposure = totals.drive[f] - mass[x, f] * v[x, f]
        assert u[x, f] * (gains.susceptibility[x, f] - exposure) == close(
            case.slope("susceptibility", (x, f))
        )
        exposure = mass[x, f] * (totals.susceptibility[f] - u[x, f])
        assert v[x, f] * (gains.influence[x, f] - exposure) == close(case.slope("influence", (x, f)))


@pytest.mark.parametrize("names", EACH_AND_ALL, ids=",".join)
def test_each_count_less_its_exposure_is_the_slope_of_the_likelihood(names, monkeypatch):
    case = Case(names, monkeypatch)
    check_tables(case)
    model, sweep, statistics, terms = case.model, case.sweep, case.sweep.statistics, case.model.terms
    product = terms.backgrounds
    if terms.clock:
        for cell in [(0, 0), (1, 3), (2, 7), (3, 1)]:
            slopes = statistics.segment_events - statistics.segment_exposure
            assert slopes[cell] == close(case.slope("levels", cell, "clock"))
        slopes = np.sum(statistics.step_events - statistics.step_exposure, axis=1)
        assert slopes.tolist() == close([case.slope("cycle", step, "clock") for step in range(3)])
    if terms.age:
        for cell in [(0, 0), (1, 1), (2, 2), (4, 1)]:
            slopes = statistics.age_events - statistics.age_exposure
            assert slopes[cell] == close(case.slope("curves", cell, "age"))
    if terms.topics:
        slopes = statistics.topic_sequences - case.events.n_sequences * terms.topics.shares
        assert slopes[4] == close(case.slope("shares", 4, "topics"))
    exposure = statistics.mode_exposure if product else statistics.exposed_time
    mixes = np.split(product.entity_factors(model.base_rate)[2], np.cumsum(product.sizes[:2]))
    lost = np.einsum("m,a,z,zma->maz", *mixes, np.reshape(exposure, np.roll(product.sizes, 1)))
    assert sweep.background_events[2] - lost.sum() == close(case.slope("base_rate", 2))
    for axis, term in enumerate(product.terms):
        if term:
            slope = sweep.modes[2, axis * MODES + 1] - lost.take(1, axis).sum()
            assert slope == close(case.slope("mix", (2, 1), term.name))
    if terms.sizes:
        assert statistics.frailty[2] == close(case.slope("shape", (), "sizes"))
    if pairs := terms.pairs:
        slopes = statistics.link_children - pairs.weights * (
            sweep.exposure.mass[pairs.sources] - statistics.link_losses
        )
        for cell in np.ndindex(slopes.shape):
            assert slopes[cell] == close(case.slope("weights", cell, "pairs"))


@pytest.mark.parametrize("names", [["place"], ["marks", "once"], ["pairs"], *EACH_AND_ALL[-2:]], ids=",".join)
def test_the_multipliers_and_the_decays_get_their_slopes(names, monkeypatch):
    case = Case(names, monkeypatch)
    model, sweep, statistics = case.model, case.sweep, case.sweep.statistics
    for name in {"place", "marks"} & set(names):
        slopes = getattr(model.terms, name).marginal(
            statistics.children - statistics.exposure, model.terms.class_counts
        )
        for cell in np.ndindex(slopes.shape):
            assert slopes[cell] == close(case.slope("multipliers", cell, name))
    out = Adjacency(model).offspring()
    exposure = sweep.lag + ((sweep.exposure.slope - sweep.exposure.history_slope)[case.rows] * out).sum(
        axis=0
    )
    slopes = statistics.children.sum(axis=0) - model.decays * case.problem.unit * exposure
    assert slopes.tolist() == close([case.slope("decays", k) for k in range(2)])


@pytest.mark.parametrize("path", VECTOR_PATHS)
@pytest.mark.parametrize(("dim", "timescales"), [(3, 1), (48, 5), (50, 3), (70, 11)])
@pytest.mark.parametrize("names", EACH_AND_ALL[-2:], ids=["repeats", "once"])
def test_every_vector_path_and_shape_agrees_on_several_threads(path, dim, timescales, names, monkeypatch):
    monkeypatch.setenv("LAZYMHP_VECTOR_PATH", path)
    monkeypatch.setattr(stream, "LEAST_CUT", 40)
    check_tables(Case(names, monkeypatch, dim, timescales, 3, entities=90, sequences=12, longest=200))


@pytest.mark.parametrize("path", VECTOR_PATHS)
@pytest.mark.parametrize("record_floats", [16, 12_000, 1 << 20], ids=["no tile", "some tiles", "all tiles"])
def test_long_sequences_with_topics_agree_whichever_tiles_keep_records(path, record_floats, monkeypatch):
    monkeypatch.setenv("LAZYMHP_VECTOR_PATH", path)
    monkeypatch.setattr(term_sweeper, "_MOST_RECORD_FLOATS", record_floats)
    names = ["clock", "age", "topics", "sizes"]
    check_tables(Case(names, monkeypatch, entities=90, sequences=12, longest=900))
