"""Whole fits: the numerical traps, what must not change a model, and how good it is."""

import csv
import gzip
from dataclasses import replace

import dense
import numpy as np
import pyarrow as pa
import pytest
import twin_em
from builders import make_events, random_events, random_model
from numpy.testing import assert_allclose

import lazymhp

pytestmark = pytest.mark.filterwarnings("ignore:the model is unstable")


def objectives(model):
    return np.array(model.metadata["history"]["objective_per_event"])


def is_finite(model):
    tables = (model.base_rate, model.self_excitation, model.susceptibility, model.influence, model.decays)
    return all(np.isfinite(table).all() for table in tables) and np.isfinite(objectives(model)).all()


def matrix_in_order(model, names):
    rows = [model.entities.index(name) for name in names]
    return dense.adjacency(model).sum(axis=0)[np.ix_(rows, rows)]


def on_clock(events, scale, shift=0.0):
    return replace(
        events, **{name: getattr(events, name) * scale + shift for name in ("time", "start", "end")}
    )


@pytest.fixture(scope="module")
def truth():
    return random_model(3, entities=8, dim=2, timescales=1)


@pytest.fixture(scope="module")
def simulated(truth):
    return lazymhp.simulate(truth, sequences=300, duration=20, seed=1)


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize(
    ("seed", "strength", "timescales"), [(0, 1, 1), (1, 0, 1), (2, 1, 3), (3, 0, 2), (4, 30, 2)]
)
def test_the_objective_never_falls(vector_path, seed, strength, timescales, momentum):
    events = random_events(seed, entities=10, sequences=40, longest=30)
    settings = {"prior_strength": strength, "timescales": timescales, "momentum": momentum}
    model = lazymhp.train(events, dim=6, epochs=60, tol=0, threads=1, **settings)
    assert np.diff(objectives(model)).min() > -2e-6
    assert model.metadata["objective_per_event"] > objectives(model)[-1] - 2e-6


def test_the_summary_is_that_of_the_model_that_is_returned():
    events = random_events(0, sequences=20)
    model = lazymhp.train(events, dim=5, timescales=2, epochs=9, prior_strength=2)
    scored = events.scored().sum()
    assert model.metadata["log_likelihood_per_event"] == pytest.approx(
        dense.log_likelihood(model, events) / scored
    )
    assert model.metadata["objective_per_event"] == pytest.approx(
        twin_em.objective(model, events, 2) / scored
    )
    assert_allclose(model.susceptibility.sum(axis=0), 1, rtol=1e-6)


def test_momentum_saves_epochs(simulated):
    plain = objectives(lazymhp.train(simulated, dim=4, epochs=100, tol=0, momentum=False, threads=1))
    assert objectives(lazymhp.train(simulated, dim=4, epochs=40, tol=0, threads=1))[-1] > plain[-1]


def test_a_model_is_recovered_from_its_own_simulation(vector_path, truth):
    model = lazymhp.train(
        lazymhp.simulate(truth, sequences=400, duration=100, seed=2), dim=2, tol=1e-6, threads=1
    )
    rows = [model.entities.index(name) for name in truth.entities]
    assert model.metadata["converged"]
    assert_allclose(matrix_in_order(model, truth.entities), dense.adjacency(truth)[0], atol=0.03)
    assert_allclose(model.base_rate[rows], truth.base_rate, rtol=0.15)
    assert_allclose(model.decays, truth.decays, rtol=0.05)


@pytest.mark.parametrize(("scale", "shift"), [(31_557_600, 1.7e9), (1e-9, 0), (1e18, 0), (1, 1.7e9)])
def test_the_clock_does_not_change_the_influence(simulated, scale, shift):
    settings = {"dim": 4, "timescales": 2, "epochs": 25, "tol": 0, "threads": 1}
    model, other = (
        lazymhp.train(events, **settings) for events in (simulated, on_clock(simulated, scale, shift))
    )
    assert_allclose(dense.adjacency(other), dense.adjacency(model), atol=1e-4)
    assert_allclose(other.decays * scale, model.decays, rtol=1e-3)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_seed_repeats_and_threads_change_only_rounding(simulated, threads):
    settings = {"dim": 4, "timescales": 2, "epochs": 15, "tol": 0}
    first, second = (lazymhp.train(simulated, threads=threads, **settings) for _ in range(2))
    assert first.influence.tobytes() == second.influence.tobytes() and first.metadata == second.metadata
    assert_allclose(
        dense.adjacency(first), dense.adjacency(lazymhp.train(simulated, threads=1, **settings)), atol=1e-4
    )
    assert not np.array_equal(first.influence, lazymhp.train(simulated, seed=1, **settings).influence)


def test_fixed_decays_are_kept_exactly(simulated):
    assert lazymhp.train(simulated, dim=4, decay=[3, 0.1], epochs=5).decays.tolist() == [3, 0.1]


def hub_events(seed):
    """Only the hub triggers anything, and it often acts several times in a sequence."""
    rng, sequences = np.random.default_rng(seed), []
    for _ in range(150):
        hub = rng.uniform(0, 900, rng.integers(1, 4))
        followers = [
            (f"f{x}", time + rng.exponential()) for time in hub for x in range(6) if rng.random() < 0.4
        ]
        sequences.append([("hub", time) for time in hub] + followers)
    return make_events(sequences, end=1000)


@pytest.mark.parametrize(("strength", "dim"), [(0, 1), (0, 8), (1e-6, 3), (1, 8)])
def test_an_entity_may_own_a_factor(vector_path, strength, dim):
    model = lazymhp.train(hub_events(dim), dim=dim, prior_strength=strength, epochs=400, tol=0, threads=1)
    assert is_finite(model) and np.diff(objectives(model)).min() > -1e-5
    assert model.metadata["objective_per_event"] == pytest.approx(objectives(model)[-1], abs=1e-4)
    assert_allclose(matrix_in_order(model, ["hub", "f0", "f1", "f2"])[1:, 0], 0.4, atol=0.1)


@pytest.mark.parametrize("strength", [0, 1])
def test_two_thousand_repeats_do_not_fool_the_fit(vector_path, strength):
    rng = np.random.default_rng(0)
    bursts = [("busy", time) for time in 5 + rng.exponential(0.5, 2000)]
    events = make_events(
        [[*bursts, ("quiet", 4.9), ("quiet", 6.0)], [("quiet", 1.0), ("other", 1.5)]], end=50
    )
    model = lazymhp.train(events, dim=4, prior_strength=strength, epochs=100, tol=0, threads=1)
    assert np.diff(objectives(model)).min() > -1e-5
    assert model.metadata["objective_per_event"] == pytest.approx(objectives(model)[-1], abs=1e-3)


def test_denormals_are_flushed_inside_the_kernels_only(vector_path):
    # Each gap fades the state by e⁻³⁰, so that it passes through the denormals.
    events = make_events([[(f"e{step % 5}", 30.0 * step) for step in range(40)]], end=1200)
    model = lazymhp.train(events, dim=3, decay=1, epochs=3, threads=1)
    assert is_finite(model)
    assert np.float32(1e-38) * np.float32(0.01) > 0


@pytest.mark.filterwarnings("ignore:.*no event has an earlier one")
@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize(
    "sequences",
    [
        pytest.param([[("a", 1)]], id="one event"),
        pytest.param([[("a", 10)]], id="one event, as the window ends"),
        pytest.param([[("a", 1), ("a", 2), ("a", 2.5)]], id="one entity"),
        pytest.param([[("a", 3), ("b", 3), ("a", 3)], [("b", 4), ("c", 4)]], id="only ties"),
        pytest.param([[("a", 1)], [], [("b", 2)]], id="no gap"),
        pytest.param([[("a", -5), ("b", -1), ("c", 2)], [("d", -1)]], id="mostly history"),
        pytest.param([[("a", 0), ("b", 5e-324), ("c", 1e-200), ("a", 9)]], id="the smallest gaps"),
    ],
)
def test_degenerate_events_give_a_finite_model(vector_path, sequences, strength):
    events = make_events(sequences)
    model = lazymhp.train(events, dim=3, timescales=2, prior_strength=strength, tol=0, threads=2)
    assert is_finite(model)
    exact = dense.log_likelihood(model, events) / events.scored().sum()
    assert model.metadata["log_likelihood_per_event"] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (make_events([[("a", 1), ("b", 1)]], start=1, end=1), "length zero"),
        (make_events([[], []]), "no event inside any window"),
        (make_events([[("a", -1)]]), "no event inside any window"),
    ],
)
def test_events_that_admit_no_model_are_refused_with_the_cause(events, cause):
    with pytest.raises(lazymhp.LazyMHPError, match=cause):
        lazymhp.train(events)


def test_data_without_gaps_gets_a_warning():
    with pytest.warns(lazymhp.LazyMHPWarning, match="only the base rates"):
        lazymhp.train(make_events([[("a", 1)], [("b", 2)]]), dim=2)


# The window, and an independent float64 implementation's held-out scores with one timescale and with three.
PUBLIC_SETS = {
    "spid": (1691, 2017, -5.476, -5.479),
    "memetracker2008": (338200, 342616, -10.123, -9.779),
    "memetracker2011": (360816, 369600, -10.116, -9.625),
    "twitter": (1284967588, 1285967062, -14.982, -14.387),
    "mathoverflow": (1254202612, 1457261724, -22.450, -21.733),
    "collegemsg": (1082040961, 1098777142, -15.201, -14.134),
}


def read_public(path, start, end):
    with gzip.open(path, "rt", newline="") as file:
        _, *rows = csv.reader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
    sequence, entity, time = zip(*rows, strict=True)
    events = lazymhp.read_events(
        pa.table({"sequence": sequence, "entity": entity, "time": np.array(time, float)})
    )
    windows = {"start": np.full_like(events.start, start), "end": np.full_like(events.end, end)}
    return replace(events, **windows, window_inferred=False)


@pytest.mark.parametrize("name", PUBLIC_SETS)
def test_held_out_scores_on_public_data(shared_data, name):
    start, end, *references = PUBLIC_SETS[name]
    train, test = (
        read_public(shared_data / f"benchmarks/{name}/{side}.tsv.gz", start, end)
        for side in ("train", "test")
    )
    for timescales, reference in zip((1, 3), references, strict=True):
        model = lazymhp.train(train, dim=48, timescales=timescales)
        assert lazymhp.evaluate(model, test).log_likelihood_per_event > reference - 0.08
