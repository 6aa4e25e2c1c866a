"""The float32 kernels against their twins, on every vector path and every way of dividing the work."""

import re
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pytest
import twin_em
from builders import make_events, random_events
from numpy.testing import assert_allclose
from twin_em import NAMES, as_model, problem_and_start

from lazymhp.training.local_data import LocalData
from lazymhp.training.solvers.em import EM
from lazymhp.training.sweeping import stream

# Every row length that has code of its own, some that have none, and each way of spreading timescales.
SHAPES = [(1, 1), (5, 2), (12, 1), (20, 3), (32, 1), (40, 8), (48, 3), (50, 1), (64, 3), (70, 9), (128, 2)]


def check_sweep(events, threads, **settings):
    problem, start = problem_and_start(events, threads, **settings)
    model, rows, unit = as_model(problem, start), slice(problem.entities), problem.unit
    sweeper = LocalData(events).sweeper(problem)
    sweeper.sweep(start)  # the second sweep must not see what the first left
    sweep, gains = sweeper.sweep(start), twin_em.gains(model, events)
    close = {"rtol": 2e-4, "atol": 2e-5}
    base_gain = sweep.gains.base_rate[rows] + sweep.background_events[rows] / start.base_rate[rows]
    assert_allclose(base_gain * unit, gains["base_rate"], **close)
    for name in NAMES[1:]:
        assert_allclose(getattr(sweep.gains, name)[rows, : gains[name].shape[1]], gains[name], **close)
    assert_allclose(sweep.lag * unit, gains["lag"], **close)
    mass, slope, history = twin_em.masses(model, events)
    assert_allclose(sweep.exposure.mass[rows], mass, **close)
    assert_allclose(sweep.exposure.slope[rows] * unit, slope, **close)
    if history.any():
        assert_allclose(sweep.exposure.history_slope[rows] * unit, history, **close)
    return sweeper.plan


@pytest.mark.parametrize(("dim", "timescales"), SHAPES)
def test_sweep_matches_its_twin(vector_path, dim, timescales):
    check_sweep(random_events(dim, history=dim % 3 > 0), 1, dim=dim, timescales=timescales)


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("seed", range(3))
def test_rounds_pieces_and_spare_rows_lose_nothing(vector_path, monkeypatch, threads, seed):
    for name, value in {"TILE_EVENTS": 5, "LEAST_PART": 4, "LEAST_CUT": 18, "MOST_ADDS": 7}.items():
        monkeypatch.setattr(stream, name, value)
    events = random_events(seed, entities=16, sequences=12, longest=40)
    plan = check_sweep(events, threads, dim=[3, 20, 50][seed], timescales=seed + 1)
    assert plan.short_rounds and plan.long_rounds
    assert len(plan.long_rounds) > 1 or threads == 2


def test_states_carry_across_chunks_of_a_long_sequence(vector_path):
    source = (Path(__file__).parents[2] / "lazymhp/kernels/sweep/stream.pxi").read_text()
    chunk = int(re.search(r"CHUNK = (\d+)", source)[1])
    events = random_events(1, entities=3, sequences=1, longest=5 * chunk // 2)
    check_sweep(events, 1, dim=9, decay=[8, 0.5])


def test_one_giant_sequence_is_shared_evenly_among_threads():
    rng = np.random.default_rng(0)
    giant = [
        (f"e{x}", time) for x, time in zip(rng.integers(50, size=20_000), rng.random(20_000), strict=True)
    ]
    events = make_events([giant, *([("e0", 1.0), ("e1", 2.0)] for _ in range(50))])
    problem, _ = problem_and_start(events, threads=8, dim=4)
    assert set(np.diff(LocalData(events).sweeper(problem).plan.piece_events)) == {2500}


def test_spare_rows_do_not_grow_with_threads_times_entities(monkeypatch):
    monkeypatch.setattr(stream, "LEAST_PART", 16)
    rng, entities, threads = np.random.default_rng(0), 1000, 16
    events = make_events(
        [[(f"e{x}", t) for t, x in enumerate(rng.integers(entities, size=8))] for _ in range(4000)]
    )
    problem, _ = problem_and_start(events, threads, dim=4)
    assert LocalData(events).sweeper(problem).plan.gain_rows < 2.5 * entities


@pytest.mark.parametrize("seed", range(3))
def test_gains_less_exposures_are_the_derivatives(seed):
    events = random_events(seed, entities=4, sequences=5)
    problem, start = problem_and_start(events, dim=3, timescales=2)
    model, rows, unit = as_model(problem, start), slice(problem.entities), problem.unit
    sweep = LocalData(events).sweeper(problem).sweep(start)
    gains = {name: getattr(sweep.gains, name)[rows, :3] for name in NAMES[1:]}
    gains["base_rate"] = unit * (
        sweep.gains.base_rate[rows] + sweep.background_events[rows] / start.base_rate[rows]
    )
    exposures = twin_em.exposures(model, events, sweep.exposure.mass[rows])
    derivatives = {name: gains[name] - exposures[name] for name in NAMES}
    triggered = problem.shape.by_timescale((model.susceptibility * gains["susceptibility"]).sum(axis=0))
    triggered += (model.self_excitation * gains["self_excitation"]).sum(axis=0)
    slope, out = (
        (sweep.exposure.slope - sweep.exposure.history_slope)[rows],
        dense.adjacency(model).sum(axis=1).T,
    )
    derivatives["decays"] = triggered / model.decays - unit * (sweep.lag + (slope * out).sum(axis=0))
    for name, derivative in derivatives.items():
        for index in np.ndindex(derivative.shape):
            nudge = np.zeros(derivative.shape)
            nudge[index] = 1e-6
            up, down = (replace(model, **{name: getattr(model, name) + sign * nudge}) for sign in (1, -1))
            difference = (dense.log_likelihood(up, events) - dense.log_likelihood(down, events)) / 2e-6
            assert derivative[index] == pytest.approx(difference, rel=1e-4, abs=1e-4), (name, index)


@pytest.mark.parametrize(("dim", "timescales"), [(1, 1), (5, 2), (20, 3), (50, 1), (70, 9)])
@pytest.mark.parametrize(("strength", "threads"), [(0, 1), (1.5, 3)])
def test_an_epoch_matches_its_twin(vector_path, dim, timescales, strength, threads):
    events = random_events(dim, entities=[6, 90][threads > 1], sequences=20)
    problem, start = problem_and_start(
        events, threads, dim=dim, timescales=timescales, prior_strength=strength
    )
    before = as_model(problem, start)
    solver = EM(problem, LocalData(events), start)
    score, after = solver.epoch(), as_model(problem, solver.parameters)
    assert score.log_likelihood == pytest.approx(
        dense.log_likelihood(before, events) / problem.events, abs=2e-6
    )
    assert score.objective == pytest.approx(
        twin_em.objective(before, events, strength) / problem.events, abs=2e-6
    )
    expected = twin_em.em_step(before, events, strength)
    assert_allclose(dense.adjacency(after), dense.adjacency(expected), rtol=2e-4, atol=1e-6)
    assert_allclose(after.base_rate, expected.base_rate, rtol=1e-4, atol=1e-12)
    assert_allclose(after.decays, expected.decays, rtol=1e-4)


def test_the_start_has_the_stated_distribution_on_every_path(vector_path):
    events = make_events([[(f"e{x}", x / 1000) for x in range(2000)]])
    problem, start = problem_and_start(events, dim=50)
    influence = start.influence[50 : problem.entities, :50] * 50 / 0.5
    assert (influence.mean(), influence.var()) == pytest.approx((1, 0.25), abs=0.01)
    assert start.susceptibility.sum(axis=0)[:50].mean() == pytest.approx(1, abs=0.03)
    assert not start.susceptibility[:, 50:].any()
    correlations = np.corrcoef(np.hstack([influence, start.susceptibility[50 : problem.entities, :50]]).T)
    assert np.abs(correlations - np.eye(100)).max() < 0.12
