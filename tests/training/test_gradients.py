"""The gradients that Adam and L-BFGS use, against finite differences of the objective and each other."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
import twin_em
from builders import random_events
from numpy.testing import assert_allclose
from twin_em import NAMES, as_model

from lazymhp.model import even_blocks
from lazymhp.training.data_summary import summarize_data
from lazymhp.training.local_data import LocalData
from lazymhp.training.problem import Inheritance, Problem
from lazymhp.training.settings import make_settings
from lazymhp.training.solvers import visits
from lazymhp.training.solvers.adam import Adam
from lazymhp.training.solvers.gradient import Variables
from lazymhp.training.start import random_start


def problem_with_idle_entities(events, threads=1, idle=1, **settings):
    settings, names = make_settings(**settings), pa.array([f"idle{x}" for x in range(idle)], pa.string())
    inheritance = Inheritance(names, even_blocks(settings.dim, settings.timescales), None)
    problem = Problem(summarize_data(events), settings, threads, inheritance)
    start = random_start(problem)
    start.influence[...] = np.minimum(start.influence, 3)  # beyond the exponential part of softplus
    return problem, start


def finite_differences(problem, parameters, events):
    """Of the objective, in the raw variables and in the order of `Variables`."""
    model, found = as_model(problem, parameters), []
    for name in (*NAMES, "decays"):
        values = getattr(model, name)
        unit = problem.unit if name == "base_rate" else 1
        raw = np.log(values) if name == "decays" else np.log(np.expm1(values * unit))
        for index in np.ndindex(raw.shape):
            ends = []
            for sign in (1, -1):
                moved = raw.copy()
                moved[index] += sign * 1e-5
                moved = np.exp(moved) if name == "decays" else np.log1p(np.exp(moved)) / unit
                strength = problem.settings.prior_strength
                ends.append(twin_em.objective(replace(model, **{name: moved}), events, strength))
            found.append((ends[0] - ends[1]) / 2e-5)
    return np.array(found)


def lbfgs_gradient(problem, parameters, events):
    slope = Variables(problem, LocalData(events).sweeper(problem)).evaluate(parameters)
    return slope.score, slope.gradient


def adam_gradient(problem, parameters, events):
    """With no step and no forgetting, the first moments are the sums of the sequences' gradients."""
    solver, shape = Adam(problem, LocalData(events), parameters), problem.shape
    score, records = solver.run(0.0, keep_first=1.0, take_first=1.0), solver.records
    own, factors = records.own_moments, records.factor_moments.reshape(problem.entities, 4, -1)
    parts = own[:, shape.timescales], own[:, : shape.timescales], *factors[:, ::2, : shape.dim].swapaxes(0, 1)
    return score, np.concatenate([*(part.ravel() for part in parts), records.decays[:, 2]])


@pytest.mark.parametrize(("seed", "strength"), [(0, 0), (1, 1), (2, 2.5)])
def test_gradients_match_finite_differences(seed, strength):
    events = random_events(seed, entities=4, sequences=5)
    problem, start = problem_with_idle_entities(events, dim=3, timescales=2, prior_strength=strength)
    expected = finite_differences(problem, start, events)
    objective = twin_em.objective(as_model(problem, start), events, strength) / problem.events
    for solver_gradient in (lbfgs_gradient, adam_gradient):
        score, gradient = solver_gradient(problem, start, events)
        assert_allclose(gradient, expected, rtol=1e-4, atol=2e-5)
        assert score.objective == pytest.approx(objective, abs=1e-5)


@pytest.mark.parametrize(("dim", "timescales"), [(1, 1), (5, 2), (20, 3), (50, 1), (40, 8), (70, 17)])
def test_the_gradients_of_the_sequences_add_up_to_the_full_one(vector_path, monkeypatch, dim, timescales):
    monkeypatch.setattr(visits, "BATCH_WORK", 40)
    events = random_events(dim, entities=30, sequences=20, longest=[12, 150][dim % 2], history=dim != 50)
    problem, start = problem_with_idle_entities(events, idle=70, dim=dim, timescales=timescales)
    full_score, full = lbfgs_gradient(problem, start, events)
    score, added_up = adam_gradient(problem, start, events)
    assert_allclose(added_up, full, rtol=3e-4, atol=3e-4)
    assert score == pytest.approx(full_score, abs=2e-5)
