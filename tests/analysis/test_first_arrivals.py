"""Simulation where an entity acts at most once, with weights far too large to draw every child."""

from dataclasses import replace

import numpy as np
import pytest
from builders import make_events, random_model
from dense_terms import model_with, sequences

import lazymhp


def with_rates(model, background=1.0, links=1.0):
    pairs = model.terms.pairs
    return replace(
        model,
        base_rate=model.base_rate * background,
        influence=model.influence * links,
        terms=replace(model.terms, pairs=pairs and replace(pairs, weights=pairs.weights * links)),
    )


@pytest.mark.parametrize(("background", "links"), [(1, 1), (0.2, 60), (30, 1)])
@pytest.mark.parametrize("names", [["once"], ["clock", "place", "once", "pairs"]], ids=",".join)
def test_each_entity_acts_as_often_as_its_compensator_says(names, background, links):
    """Events less compensator have mean 0, and a variance of the compensator, up to any time."""
    model = with_rates(model_with(names, 2, entities=11), background, links)
    events = lazymhp.simulate(model, sequences=250, duration=4, seed=1)
    for now in np.quantile(events.time, [0.3, 1]):
        counts, compensators = np.zeros(11), np.zeros(11)
        for one in sequences(model, events):
            for x in range(11):
                one.alter(entities=[x])
                counts[x] += one.leaves_at(x) <= now
                compensators[x] += one.spent(now)
        assert (np.abs(counts - compensators) < 4 * np.sqrt(compensators)).all()
        assert abs(counts.sum() - compensators.sum()) < 4 * np.sqrt(compensators.sum())


@pytest.mark.parametrize("scale", [1e6, 1e15])
def test_huge_rates_at_an_entity_that_has_acted_change_no_forecast(scale):
    usual = model_with(["clock", "once", "pairs"], 0, entities=12)
    susceptibility, base_rate, pairs = usual.susceptibility.copy(), usual.base_rate.copy(), usual.terms.pairs
    susceptibility[11] *= scale
    base_rate[11] *= scale
    weights = pairs.weights * np.where(pairs.targets == 11, min(scale, 1e9), 1)[:, None]
    huge = replace(
        usual,
        base_rate=base_rate,
        susceptibility=susceptibility,
        terms=replace(usual.terms, pairs=replace(pairs, weights=weights)),
    )
    events = make_events([[("e11", 0.5), ("e3", 1)]], end=1)
    means = [
        lazymhp.forecast(one, events, horizon=2, draws=20_000)["mean"][0].as_py() for one in (usual, huge)
    ]
    assert means[1] == pytest.approx(means[0], abs=0.08) and means[0] > 1


def test_an_endless_horizon_ends_when_all_have_acted():
    events = make_events([[("e0", 1)]])
    assert lazymhp.forecast(random_model(0), events, horizon=1e14, new_only=True)["q05"].to_pylist() == [5]
    drawn = lazymhp.simulate(random_model(0), sequences=3, duration=1e14, new_only=True)
    assert drawn.lengths().tolist() == [6] * 3


def test_a_silent_step_of_the_cycle_takes_no_draws():
    model = with_rates(model_with(["clock"], 0), background=1e15)
    model = replace(
        model, terms=replace(model.terms, clock=replace(model.terms.clock, cycle=np.array([0, 1.0])))
    )
    assert lazymhp.simulate(model, sequences=2, duration=0.5).n_events == 0
