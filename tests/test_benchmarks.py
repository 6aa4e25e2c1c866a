"""The instruments of the benchmarks: a wrong one would publish a wrong figure."""

import shutil
import sys

import numpy as np
import pytest

import lazymhp
from benchmarks import exchange, floor, harness, shapes
from benchmarks.baselines import dense
from benchmarks.baselines.common import Sequences
from benchmarks.paper import graphs


def python(code, **caps):
    return harness.run([sys.executable, "-S", "-c", code], **caps)


def test_peak_memory_is_the_childs_and_not_the_parents():
    ballast = np.ones(20_000_000)
    assert python("pass").peak_bytes < ballast.nbytes / 4
    assert 80e6 < python("b'x' * 80_000_000").peak_bytes < 120e6


def test_a_cap_is_told_apart_from_a_failure():
    with pytest.raises(harness.RanOut, match="out of time"):
        python("import time; time.sleep(60)", max_seconds=0.1)
    with pytest.raises(harness.Failed, match="status 3") as failure:
        python("raise SystemExit(3)", max_seconds=60)
    assert not isinstance(failure.value, harness.RanOut)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_memory_cap():
    with pytest.raises(harness.RanOut, match="out of memory"):
        python("bytearray(10**9)", max_bytes=0.5e9)


def test_ratio_and_verdicts():
    figure = harness.ratio([2, 9, 4], [1, 3, 4])
    assert figure == harness.Figure(4 / 3, 1, 3)
    table = harness.Table("Verdicts")
    for result, bound in [(figure, "at_most"), (figure, "at_least"), ("skipped", "at_most")]:
        table.add("measure", result, **{bound: 2})
    assert [row[-1] for row in table.rows] == ["met", "MISSED", "not measured"]


def test_a_shape_has_its_sizes_and_its_skew():
    events = shapes.Shape(500, 2_000, 100_000).generate()
    counts = np.bincount(events.entity)
    assert (len(counts), events.n_sequences, events.n_events) == (500, 2_000, 100_000)
    assert counts.min() >= 1 and events.lengths().min() >= 1
    assert counts.max() == pytest.approx(99_500 / 10 / np.sum(1 / (np.arange(500) + 10)), rel=0.08)
    assert np.all(np.diff(events.time)[np.diff(events.for_each_event(np.arange(2_000))) == 0] >= 0)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_floor_builds_and_passes_its_own_check(tmp_path, monkeypatch):
    monkeypatch.setattr(shapes, "CACHE", tmp_path)
    assert floor.floor_seconds(shapes.Shape(50, 20, 400)) > 0


@pytest.mark.parametrize("shared", [False, True])
def test_dense_baseline_has_our_likelihood_and_its_gradient(shared, tmp_path):
    events = shapes.Shape(6, 8, 60).generate()
    events.time[:] = np.clip(events.time.round(-3), events.start[0], events.end[0])  # for ties
    exchange.hand_over(events, tmp_path / "events.npz")
    data, random = Sequences.load(tmp_path / "events.npz"), np.random.default_rng(0)
    parameters = {name: values.astype(float) for name, values in dense.first_guess(data, 3, random).items()}

    def ours(parameters):
        found = dense.as_model(parameters)
        model = exchange.model_of_matrix(events, found.base_rate, found.adjacency, found.decay)
        return lazymhp.evaluate(model, events).log_likelihood

    gradient = dense.zeros_like(parameters)
    value = sum(batch.add_gradient(parameters, gradient) for batch in dense.batches_of(data, 20, shared))
    assert value == pytest.approx(ours(parameters), rel=1e-6)
    for name, values in parameters.items():
        step = random.normal(0, 1e-5, values.shape)
        change = (ours(parameters | {name: values + step}) - ours(parameters | {name: values - step})) / 2
        assert np.sum(gradient[name] * step) == pytest.approx(change, rel=1e-3)


def test_recovery_events_follow_their_model():
    problem = graphs.SETTINGS["low-50"].problem(0)
    background = np.full(50, graphs.BASE_RATE * graphs.SEQUENCES * graphs.DURATION)
    expected = np.linalg.solve(np.eye(50) - problem.adjacency, background)
    assert np.abs(np.linalg.eigvals(problem.adjacency)).max() == pytest.approx(0.8)
    assert problem.train.n_events == pytest.approx(expected.sum(), rel=0.15)
    assert np.corrcoef(np.bincount(problem.train.entity), expected)[0, 1] > 0.98
    assert set(problem.errors(problem.truth).values()) == {0}
