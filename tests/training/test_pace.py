"""What makes a default fit short: the warm-up, held-out events, and steps kept in a byte."""

from dataclasses import replace

import numpy as np
import pytest
from builders import random_events
from numpy.testing import assert_allclose

import lazymhp
from benchmarks.shapes import Shape
from lazymhp.training.local_data import LocalData
from lazymhp.training.problem import Problem
from lazymhp.training.settings import Settings
from lazymhp.training.solvers import em
from lazymhp.training.start import random_start

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


@pytest.fixture(scope="module")
def sparse():
    """Too few events for their entities, so a long fit learns chance."""
    return lazymhp.split_events(Shape(3000, 2000, 30_000).generate())


def solver_of(events, **options):
    data = LocalData(events)
    problem = Problem(data.summary(), Settings(**options), 1)
    return em.EM(problem, data, random_start(problem))


def after_one_step(extrapolation, dim):
    solver = solver_of(random_events(0, entities=40, sequences=30), dim=dim)
    solver.epoch()
    sweep, totals, _ = solver._measure()
    used = solver.problem.used
    triggered = (used(solver.point).susceptibility * used(sweep.gains).susceptibility).sum(axis=0)
    solver._update(sweep, totals, extrapolation)
    return used(solver.point), used(solver.parameters), triggered


@pytest.mark.parametrize("dim", [3, 20, 50])
def test_the_blend_matches_its_twin(vector_path, dim):
    (point, step, triggered), (blended, same_step, _) = (
        after_one_step(extrapolation, dim)
        for extrapolation in (em.Extrapolation(0.5, 0.5), em.Extrapolation(0.5, 0.5, 0.3, 0.1))
    )
    total = step.susceptibility.sum(axis=0)
    received, sent = point.susceptibility * triggered / total, point.influence * total
    sums = received.sum(axis=1, keepdims=True), sent.sum(axis=1, keepdims=True)
    shares = received / sums[0], sent / sums[1]
    assert_allclose(
        blended.susceptibility * triggered / total, (0.7 * shares[0] + 0.3 * shares[1]) * sums[0], rtol=1e-4
    )
    assert_allclose(blended.influence * total, (0.9 * shares[1] + 0.1 * shares[0]) * sums[1], rtol=1e-4)
    assert (same_step.influence == step.influence).all()


@pytest.mark.parametrize("dim", [3, 20, 50])
def test_a_byte_keeps_the_step_exactly_and_the_leap_nearly(vector_path, dim, monkeypatch):
    extrapolation = em.Extrapolation(0.9, 0.5)
    point, step, _ = after_one_step(extrapolation, dim)
    monkeypatch.setattr(em, "LARGE_TABLE", 0)
    rounded, same_step, _ = after_one_step(extrapolation, dim)
    for name in ("susceptibility", "influence"):
        exact, near, steps = (getattr(tables, name) for tables in (point, rounded, step))
        assert (getattr(same_step, name) == steps).all()
        assert (near != exact).any()
        assert (np.abs(np.log(near / exact)) <= 0.13 * np.abs(np.log(exact / steps)) + 1e-3).all()


def test_held_out_events_are_scored_and_not_learned_from(vector_path):
    events = random_events(1, sequences=40, history=False)
    solver = solver_of(events, dim=4)
    problem, sweeper = solver.problem, solver.sweeper
    whole = sweeper.sweep(solver.point).log_rate
    sweep, stream = sweeper.sweep(solver.point, 85), sweeper.plan.stream
    can_trigger = [len(set(times)) > 1 for times in np.split(events.time, events.offsets[1:-1])]
    model, kept = problem.to_model(solver.point), events.select(sequences=np.array(can_trigger))
    rates = lazymhp.attribute(model, kept)["intensity"].to_numpy() * problem.unit
    is_held = stream.holdout_bucket[:-1] <= 85
    assert 0.25 < is_held.mean() < 0.42
    assert (sweep.log_rate, sweep.held_out_log_rate) == pytest.approx(
        (whole, np.log(rates[is_held]).sum()), rel=1e-5
    )
    expected = np.bincount(stream.row[:-1], 1.5 * ~is_held / rates)
    assert_allclose(problem.used(sweep.gains).base_rate, expected, rtol=1e-4)


def test_a_default_fit_stops_before_it_overfits_and_ends_on_all_the_events(sparse, monkeypatch):
    train, test = sparse
    long = lazymhp.train(train, tol=1e-4)
    assert long.metadata["stopped"] == "tol"
    held, measure = [], em.EM._measure
    monkeypatch.setattr(
        em.EM, "_measure", lambda self: (held.append(self.stopping.held_out_buckets), measure(self))[1]
    )
    short = lazymhp.train(train)
    assert (short.metadata["stopped"], short.metadata["converged"]) == ("held-out", True)
    assert short.metadata["epochs"] < long.metadata["epochs"] / 3
    assert lazymhp.evaluate(short, test).log_likelihood > lazymhp.evaluate(long, test).log_likelihood
    assert all(held[:-2]) and held[-2:] == [0, 0]
    held.clear()
    assert lazymhp.train(train, epochs=6).metadata["stopped"] == "epochs"
    assert list(map(bool, held)) == [True] * 4 + [False] * 2


@pytest.mark.parametrize("terms", ["none", "clock,sizes,pairs"])
@pytest.mark.parametrize("large_table", [0, em.LARGE_TABLE])
def test_a_default_fit_resumes_from_any_epoch(sparse, tmp_path, monkeypatch, large_table, terms):
    monkeypatch.setattr(em, "LARGE_TABLE", large_table)
    options = {"dim": 8, "terms": terms} | ({} if terms == "none" else {"factor_level": 0.7, "pair_price": 4})
    whole = lazymhp.train(sparse[0], **options)
    for _ in range(whole.metadata["epochs"]):
        pieces = lazymhp.train(sparse[0], checkpoint=tmp_path / "state", max_time=1e-9, **options)
    assert pieces.metadata == whole.metadata
    assert (pieces.influence == whole.influence).all()
    assert np.all(np.diff(whole.metadata["history"]["objective_per_event"][:6]) >= 0)


def test_another_clock_holds_out_the_same_events(sparse):
    hours = replace(sparse[0], time_unit="hours")
    first, second = (lazymhp.train(events, dim=8) for events in (hours, hours.in_unit("days")))
    assert first.metadata["epochs"] == second.metadata["epochs"]
    assert_allclose(first.decays * 24, second.decays, rtol=1e-3)
