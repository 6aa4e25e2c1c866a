from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from builders import random_model

import lazymhp
from lazymhp.training import warm
from lazymhp.training.data_summary import summarize_data
from lazymhp.training.problem import Problem
from lazymhp.training.settings import SOLVERS

pytestmark = pytest.mark.filterwarnings("ignore:the model is unstable")


def fit(events, **options):
    return lazymhp.train(events, threads=1, **options)


def score(model):
    return model.metadata["log_likelihood_per_event"]


def by_name(model, side, names):
    return getattr(model, side)[[model.entities.index(name) for name in names]].astype(float)


def links(model, names):
    return by_name(model, "susceptibility", names) @ by_name(model, "influence", names).T


def without(events, *names):
    return events.select(events=~np.isin(np.array(events.entity_names.to_pylist())[events.entity], names))


def starting_point(model, events):
    start, summary = warm.WarmStart(model), summarize_data(events)
    problem = Problem(summary, start.settings(), 1, start.inheritance(summary))
    assert problem.is_warm
    return problem.to_model(start.take_parameters(problem))


@pytest.fixture(scope="module")
def cold(events):
    return fit(events, dim=3)


@pytest.mark.parametrize("scale", [1.0, 1e29, 1e-29])
def test_the_start_has_the_links_of_the_model_at_any_scale(events, scale, monkeypatch):
    monkeypatch.setattr(warm, "_VALUES_AT_ONCE", 16)
    model = random_model(3, entities=12, time_unit="hours")
    scaled = replace(model, susceptibility=model.susceptibility * scale, influence=model.influence / scale)
    start = starting_point(scaled, events)
    np.testing.assert_allclose(links(start, model.entities), links(model, model.entities), rtol=1e-5)
    for side in ("base_rate", "self_excitation"):
        np.testing.assert_allclose(by_name(start, side, model.entities), getattr(model, side), rtol=1e-6)
    np.testing.assert_allclose(start.decays, model.decays)


def test_a_model_in_another_unit_is_converted(events, cold):
    in_days = replace(cold, base_rate=cold.base_rate * 24, decays=cold.decays * 24, time_unit="days")
    start = starting_point(in_days, events)
    assert start.time_unit == "hours"
    np.testing.assert_allclose(start.decays, cold.decays)
    np.testing.assert_allclose(by_name(start, "base_rate", cold.entities), cold.base_rate, rtol=1e-6)


def test_new_entities_start_from_the_prior(events):
    old = fit(without(events, "e3"), dim=3)
    start = starting_point(old, events)
    share = (start.event_counts[start.entities.index("e3")] + 1) / (events.n_events + 12)
    np.testing.assert_allclose(by_name(start, "susceptibility", ["e3"]), share / (1 + share), rtol=1e-5)
    np.testing.assert_allclose(by_name(start, "base_rate", ["e3"]), share * old.base_rate.sum(), rtol=1e-5)
    np.testing.assert_allclose(
        by_name(start, "self_excitation", ["e3"]), old.self_excitation.mean(), rtol=1e-5
    )


def test_factors_keep_their_order(events):
    old = fit(without(events, "e3"), dim=3)
    new = fit(events, init=old, epochs=10, seed=5)
    for side in ("susceptibility", "influence"):
        before, after = (by_name(model, side, old.entities) for model in (old, new))
        cosines = (before / np.linalg.norm(before, axis=0)).T @ (after / np.linalg.norm(after, axis=0))
        assert cosines.argmax(axis=1).tolist() == [0, 1, 2]
        assert cosines.diagonal().min() > 0.95


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("prior_strength", [0, 1])
def test_absent_entities_stay_unless_dropped(events, cold, solver, prior_strength):
    fewer = without(events, "e3", "e7")
    options = {"init": cold, "epochs": 30, "solver": solver, "prior_strength": prior_strength}
    kept, dropped = fit(fewer, **options), fit(fewer, drop_absent=True, **options)
    assert set(kept.entities) - set(dropped.entities) == {"e3", "e7"}
    assert by_name(kept, "event_counts", ["e3", "e7"]).tolist() == [0, 0]
    assert (by_name(kept, "base_rate", ["e3", "e7"]) < by_name(cold, "base_rate", ["e3", "e7"]) / 3).all()
    assert score(kept) == pytest.approx(lazymhp.evaluate(kept, fewer).log_likelihood_per_event, rel=1e-9)


@pytest.mark.parametrize("prior_strength", [0, 1])
@pytest.mark.parametrize("value", [0.0, 1.0, 1e-300, 1e15])
def test_a_model_of_one_value_recovers(events, cold, value, prior_strength):
    tables = ("base_rate", "self_excitation", "susceptibility", "influence")
    flat = replace(cold, **{name: np.full(getattr(cold, name).shape, value) for name in tables})
    model = fit(events, init=flat, prior_strength=prior_strength, tol=1e-6, epochs=300)
    assert model.metadata["objective_per_event"] > cold.metadata["objective_per_event"] - 0.01
    assert len(np.unique(model.susceptibility[0])) == 3


@pytest.mark.parametrize("decay", [1e-12, 1e12])
def test_a_decay_out_of_all_proportion_recovers(events, cold, decay):
    model = fit(events, init=replace(cold, decays=np.array([decay])), tol=0, epochs=300)
    assert score(model) > score(cold) - 0.01


def test_a_dead_factor_is_seeded_anew(events, cold):
    start = starting_point(replace(cold, influence=cold.influence * np.float32([1, 1e-12, 1])), events)
    before, after = (by_name(model, "influence", cold.entities) for model in (cold, start))
    np.testing.assert_allclose(after[:, [0, 2]], before[:, [0, 2]], rtol=1e-5)
    assert after[:, 1].mean() > 1e-3


@pytest.mark.parametrize("blocks", [[0, 1, 1, 1, 1], [0, 0, 0, 0, 0], [1, 1, 1, 1, 1]])
def test_the_blocks_of_the_model_are_kept(events, cold, blocks):
    start = random_model(1, 12, len(blocks), factor_timescale=np.int32(blocks), time_unit="hours")
    model = fit(events, init=start)
    assert model.factor_timescale.tolist() == blocks
    assert score(model) > score(cold) - 0.05
    assert model.metadata["history"]["log_likelihood_per_event"][-1] == pytest.approx(score(model), abs=2e-3)


def test_a_mismatch_of_data_is_warned_of(events, cold):
    with pytest.warns(lazymhp.LazyMHPWarning, match="far fewer than"):
        fit(events.select(sequences=np.arange(events.n_sequences) < 10), init=cold, epochs=1)
    with pytest.warns(lazymhp.LazyMHPWarning, match="none of the entities"):
        fit(events, init=replace(cold, entity_names=pa.array(list("abcdefghijkl"))), epochs=1)
    with pytest.warns(lazymhp.LazyMHPWarning, match="both are taken to be in hours"):
        assert fit(replace(events, time_unit=None), init=cold, epochs=1).time_unit == "hours"


@pytest.mark.parametrize("flag", ["--dim 4", "--timescales 2", "--decay 1,2"])
def test_a_flag_may_not_contradict_the_model(command, data, cold, flag):
    cold.save("m")
    assert "contradicts m" in command(f"train train.parquet --init m {flag}", status=2).stderr


def test_only_the_model_may_replace_the_initial_one(command, data, cold):
    cold.save("m")
    assert "also an input" in command("train train.parquet --init m --log m", status=2).stderr
    command("train train.parquet --init m -o m --dim 3 --epochs 2")
    record = command("info m --json").json
    assert (record["epochs"], record["init"]) == (2, warm.WarmStart(cold).record)
