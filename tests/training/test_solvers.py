"""Adam and L-BFGS as whole solvers."""

from dataclasses import replace

import dense
import numpy as np
import pytest
import twin_adam
from builders import make_events, random_events, random_model
from numpy.testing import assert_allclose, assert_array_equal
from twin_em import NAMES, as_model, problem_and_start

import lazymhp
from lazymhp.system import machine
from lazymhp.training import data_summary
from lazymhp.training.local_data import LocalData
from lazymhp.training.solvers import adam, make_solver, visits

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
both = pytest.mark.parametrize("solver", ["adam", "lbfgs"])


@pytest.fixture(scope="module")
def simulated():
    return lazymhp.simulate(random_model(3, timescales=1), sequences=300, duration=20, seed=1)


def new_solver(events, threads=1, **settings):
    problem, start = problem_and_start(events, threads, **settings)
    return make_solver(problem, LocalData(events), start)


def train(events, **settings):
    return lazymhp.train(events, **{"dim": 3, "threads": 1} | settings)


@pytest.mark.parametrize(("dim", "decay"), [(3, [1.0]), (20, [2.0, 0.3])])
def test_an_adam_epoch_matches_its_twin(vector_path, monkeypatch, dim, decay):
    monkeypatch.setattr(visits, "BATCH_WORK", 30)
    events = random_events(dim)
    solver = new_solver(events, solver="adam", dim=dim, decay=decay, learning_rate=0.05)
    problem, order = solver.problem, solver.visits.shuffled([0, 0])[0]
    before = as_model(problem, solver.parameters)
    solver.epoch()
    after, expected = (
        as_model(problem, solver.parameters),
        twin_adam.epoch(before, events, order, 1, 0.05, problem.unit),
    )
    for name in NAMES:
        assert_allclose(getattr(after, name), getattr(expected, name), rtol=5e-4)
        assert not np.allclose(getattr(after, name), getattr(before, name), rtol=0.02)


@pytest.mark.parametrize(("solver", "threads"), [("adam", 1), ("adam", 3), ("lbfgs", 2)])
def test_each_solver_finds_the_optimum_of_em(simulated, solver, threads):
    best, found = train(simulated, tol=1e-6), train(simulated, solver=solver, threads=threads)
    assert found.metadata["converged"]
    assert found.metadata["objective_per_event"] == pytest.approx(
        best.metadata["objective_per_event"], abs=5e-3
    )
    assert found.decays == pytest.approx(best.decays, rel=0.05)


@both
def test_the_unit_of_time_does_not_matter(simulated, solver):
    years = replace(simulated, time_unit="years")
    one, other = (train(events, solver=solver, epochs=10) for events in (years, years.in_unit("seconds")))
    assert_allclose(dense.adjacency(one), dense.adjacency(other), atol=1e-4)
    assert one.decays == pytest.approx(other.decays * 365.25 * 86400, rel=1e-3)


@both
def test_fixed_decays_stay(solver):
    fitting = new_solver(random_events(0), solver=solver, dim=4, decay=[3.0, 0.1])
    scores = [fitting.epoch().objective for _ in range(10)]
    assert scores[-1] > scores[0]
    assert_array_equal(fitting.parameters.decays, fitting.problem.fixed_decays)


@both
def test_a_resumed_run_is_the_same_bit_for_bit(simulated, solver):
    settings = {"solver": solver, "dim": 5, "timescales": 2}
    fitting = new_solver(simulated, **settings)
    for _ in range(12):
        resumed = new_solver(simulated, **settings)
        resumed.restore({name: array.copy() for name, array in fitting.state().items()})
        assert resumed.epoch() == fitting.epoch()
        for name, array in fitting.parameters.named("").items():
            assert_array_equal(resumed.parameters.named("")[name], array)


@pytest.mark.parametrize("strength", [0, 1])
def test_lbfgs_never_accepts_a_worse_point(strength):
    events = random_events(4)
    solver = new_solver(events, solver="lbfgs", dim=4, timescales=2, prior_strength=strength)
    scores = [solver.epoch() for _ in range(40)]
    gains = np.diff([score.objective for score in scores])
    assert gains.min() == 0 < gains.max()  # some trials were refused
    exact = dense.log_likelihood(as_model(solver.problem, solver.parameters), events) / solver.problem.events
    assert scores[-1].log_likelihood == pytest.approx(exact, abs=1e-4)


def hub(seed):
    rng = np.random.default_rng(seed)
    return make_events(
        [
            [(f"e{rng.integers(20)}", start), ("hub", start + rng.exponential(0.01))]
            for start in rng.random(300)
        ]
    )


@both
@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize(
    "events",
    [
        make_events([[("a", 1)]]),
        make_events([[("a", 1), ("b", 1)], []]),
        make_events([[("a", time) for time in np.random.default_rng(0).random(2000)]]),
        make_events([[("a", time) for time in times] for times in np.random.default_rng(0).random((400, 8))]),
        hub(0),
    ],
    ids=["one event", "only ties", "one entity repeats", "and in many sequences", "one entity owns a factor"],
)
def test_degenerate_data_is_fitted_as_well_as_by_em(solver, strength, events):
    best, found = (train(events, solver=name, prior_strength=strength, threads=2) for name in ("em", solver))
    assert found.metadata["objective_per_event"] > best.metadata["objective_per_event"] - 0.05


def test_a_run_that_diverges_gives_advice_and_no_model(simulated, monkeypatch):
    """Steps are bounded, so on one thread even this rate sets the fit back only a little."""
    monkeypatch.setattr(adam, "_MOST_SETBACK", 0.05)
    train(simulated, solver="adam", dim=50)
    with pytest.raises(
        lazymhp.LazyMHPError, match=r"diverged .* no model was written. Lower `learning_rate`"
    ):
        train(simulated, solver="adam", dim=50, learning_rate=1e30)


@both
def test_memory_is_checked_before_it_is_taken(monkeypatch, solver):
    problem, start = problem_and_start(random_events(0), solver=solver)
    monkeypatch.setattr(machine, "available_memory", lambda: 5000)
    with pytest.raises(lazymhp.LazyMHPError, match=f"not enough memory: --solver {solver} .* --solver em"):
        make_solver(problem, LocalData(random_events(0)), start)


@pytest.mark.parametrize("solver", ["em", "adam", "lbfgs"])
def test_no_solver_takes_more_events_than_it_can_number(simulated, monkeypatch, solver):
    monkeypatch.setattr(data_summary, "MAX_EVENTS", simulated.n_events - 1)
    with pytest.raises(lazymhp.LazyMHPError, match="one process holds up to"):
        train(simulated, solver=solver)


@both
def test_a_flag_that_the_solver_ignores_gets_a_warning(simulated, solver):
    with pytest.warns(lazymhp.LazyMHPWarning, match=f"momentum=False .* no effect on {solver}"):
        train(simulated, solver=solver, momentum=False, epochs=1)


@pytest.mark.parametrize("solver", ["em", "adam", "lbfgs"])
@pytest.mark.parametrize("blocks", [[0, 0, 0], [0, 2, 2], [1, 1, 2]])
def test_a_timescale_may_have_no_factor(simulated, solver, blocks):
    start = random_model(1, dim=3, timescales=3, factor_timescale=blocks)
    model = train(simulated, solver=solver, init=start, epochs=8)
    assert model.factor_timescale.tolist() == blocks
    assert (
        lazymhp.evaluate(model, simulated).log_likelihood > lazymhp.evaluate(start, simulated).log_likelihood
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_thousands_of_timescales_start_at_finite_decays():
    _, start = problem_and_start(random_events(0), dim=4096, timescales=4096)
    assert np.isfinite(start.decays).all() and (start.decays > 0).all()
