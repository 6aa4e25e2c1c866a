"""Every answer of a model with terms, against the definition."""

import math
from dataclasses import replace
from itertools import pairwise

import dense_terms
import numpy as np
import pytest
from dense_terms import AGE_EDGES, EACH_AND_ALL, events_for, full_adjacency, model_with
from scipy.integrate import romb
from scipy.stats import kstest

import lazymhp
from lazymhp.analysis.goodness import rescaled_gaps
from lazymhp.scoring.adjacency import reduction
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.scoring.adjacency.strongest import neighbours
from lazymhp.scoring.alignment import align
from lazymhp.scoring.stability import is_unstable, spectral_radius
from lazymhp.terms.pairs import Pairs

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


@pytest.fixture(params=EACH_AND_ALL, ids=",".join)
def names(request):
    return request.param


@pytest.fixture(params=range(2))
def case(request, names):
    dtype = (np.float32, np.float64)[request.param]
    model, events = model_with(names, request.param, dtype=dtype), events_for(names, request.param)
    return model, events, dense_terms.sequences(model, events)


def test_the_score_is_the_dense_one(case):
    model, events, _ = case
    found = lazymhp.evaluate(model, events, threads=2).log_likelihood
    assert found == pytest.approx(dense_terms.log_likelihood(model, events), abs=1e-10)


def test_the_score_is_the_sum_of_log_intensities_less_the_integral_of_the_curve(case):
    model, events, sequences = case
    total = np.log(lazymhp.attribute(model, events)["intensity"].to_numpy()).sum()
    steps = -0.3 + 0.7 * np.arange(20)
    for name, own in zip(events.sequence_names.to_pylist(), sequences, strict=True):
        ages = [first + age for first in own.times[:1] for age in AGE_EDGES]
        cuts = np.unique(
            np.clip([*own.times, *steps, *ages, 1.5, 4.25, 7.5, own.start, own.end], own.start, own.end)
        )
        for first, last in pairwise(cuts):  # the curve is smooth between these
            ends = {"from_": first + 1e-13, "to": last - 1e-13, "points": 129}
            curve = lazymhp.intensity(model, events, sequence=name, **ends)["intensity"].to_numpy()
            total -= romb(curve, (last - first) / 128)
    assert total == pytest.approx(lazymhp.evaluate(model, events).log_likelihood, abs=1e-9)


def test_the_curve_of_an_entity_and_of_all(case):
    model, events, sequences = case
    for entity in (None, "e2"):
        table = lazymhp.intensity(model, events, entity=entity, from_=-1.01, to=10.99, points=13).to_pylist()
        for row in table:
            own, now = sequences[int(row["sequence"][1:])], row["time"]
            asked = [x for x in own.entities if entity in (None, f"e{x}") and own.leaves_at(x) >= now]
            expected = [
                sum(part(x, now) for x in asked) * own.size(now) for part in (own.rate, own.background)
            ]
            assert [row["intensity"], row["background"], row["entity"]] == pytest.approx(
                [*expected, entity], abs=1e-12
            )


def test_attributions(case):
    model, events, sequences = case
    rows = iter(lazymhp.attribute(model, events).to_pylist())
    for own in sequences:
        for x, now in zip(own.rows, own.times, strict=True):
            if now >= own.start:
                row, rate, parts = next(rows), own.rate(x, now), own.parts(x, now)
                assert row["background_probability"] == pytest.approx(
                    own.background(x, now) / rate, rel=1e-10
                )
                assert (row["parent_probability"] or 0) == pytest.approx(
                    max(parts, default=0) / rate, rel=1e-10
                )
                if own.times.count(now) == 1:
                    assert row["intensity"] == pytest.approx(rate * own.size(now), rel=1e-10)


@pytest.mark.parametrize("new_only", [False, True])
def test_ranks(case, new_only):
    model, events, sequences = case
    ranks = []
    for own in sequences:
        for x, now in zip(own.rows, own.times, strict=True):
            acted = {y for y, time in zip(own.rows, own.times, strict=True) if time < now}
            if now >= own.start and acted and not (new_only and x in acted):
                others = (y for y in own.entities if not (new_only and y in acted))
                ranks.append(1 + sum(own.rate(y, now) > own.rate(x, now) for y in others))
    found = lazymhp.evaluate(model, events, ranking=True, new_only=new_only)
    assert (found.ranked_events, found.mrr) == (len(ranks), pytest.approx(np.mean(1 / np.array(ranks))))


def test_predictions(case):
    model, events, _ = case
    table = lazymhp.predict(model, events, at=4.0, horizon=2.5, top=6).to_pylist()
    found = {(row["sequence"], row["entity"]): row["expected_direct_events"] for row in table}

    def expected(own, x):
        children = sum((own.effect(x, j, 4) - own.effect(x, j, 6.5)).sum() for j in range(len(own.times)))
        mean = (own.background_between(x, 4, 6.5) + children) * own.size(4, inclusive=True)
        if not model.terms.once:
            return mean
        shape = model.terms.sizes and model.terms.sizes.shape + len(own.scored)
        return (1 - ((1 + mean / shape) ** -shape if shape else math.exp(-mean))) * (own.leaves_at(x) > 4)

    for h, own in enumerate(dense_terms.sequences(model, events.select(events=events.time <= 4))):
        for x in own.entities:
            mean = sum(probability * expected(under, x) for probability, under in own.by_topic(4))
            assert found.get((f"s{h}", f"e{x}"), 0) == pytest.approx(mean, rel=1e-9)


def test_later_events_change_nothing(case):
    model, events, _ = case
    early = events.select(events=events.time <= 4)

    def answers(some):
        causes = lazymhp.attribute(model, some).to_pylist()
        return [
            *(row["intensity"] for row in causes if row["time"] <= 4),
            *lazymhp.intensity(model, some, from_=0, to=4, points=9)["intensity"].to_pylist(),
            *lazymhp.predict(model, some, at=4, horizon=1)["expected_direct_events"].to_pylist(),
            *lazymhp.forecast(model, some, at=4, horizon=1, draws=20)["mean"].to_pylist(),
        ]

    assert answers(early) == pytest.approx(answers(events), rel=1e-13)


def test_the_gaps_of_the_fit_test_add_up_to_the_integral(case):
    model, events, sequences = case
    clock, expected = 0.0, []
    for own in sequences:
        for seen, (first, last) in enumerate(pairwise([own.start, *own.scored, own.end])):
            if first < last:  # −log P(no event in between)
                clock += own.log_likelihood(first, inclusive=seen > 0) - own.log_likelihood(
                    last, inclusive=False
                )
            expected += [clock] * (seen < len(own.scored))
    np.testing.assert_allclose(np.cumsum(rescaled_gaps(model, align(model, events))), expected, atol=1e-10)


def test_simulated_events_pass_the_fit_test_of_their_model_alone(names):
    model = model_with(names, 1)
    events = lazymhp.simulate(model, sequences=3000, duration=9, max_events=300)
    assert kstest(rescaled_gaps(model, align(model, events)), "expon").pvalue > 0.01
    # The test is blind to who acts, so the score must also peak at the truth.
    truth = lazymhp.evaluate(model, events).log_likelihood
    for name in set(names) - {"once"}:
        assert (
            lazymhp.evaluate(
                replace(model, terms=replace(model.terms, **{name: None})), events
            ).log_likelihood
            < truth - 20
        )
    causes = lazymhp.attribute(model, events)
    for x in range(2):
        curves = lazymhp.intensity(model, events, entity=f"e{x}", points=150)["intensity"].to_numpy()
        expected = np.trapezoid(curves.reshape(3000, -1), dx=1 / 149) @ (events.end - events.start)
        assert causes["entity"].to_pylist().count(f"e{x}") == pytest.approx(
            expected, abs=4 * math.sqrt(expected)
        )


def test_forecasts_are_right_on_average_for_simulated_events(names):
    model = model_with(names, 1)
    model = replace(model, influence=model.influence / 8, self_excitation=model.self_excitation / 8)
    if model.terms.sizes:  # the largest would explode
        model = replace(model, terms=replace(model.terms, sizes=replace(model.terms.sizes, shape=8)))
    events = lazymhp.simulate(model, sequences=2000, duration=5)
    means = lazymhp.forecast(model, events, at=3, horizon=1.5, draws=30)["mean"].to_numpy()
    seen, counts = (events.select(events=events.time <= end).lengths() for end in (3, 4.5))
    counts = counts - seen
    for chosen in (seen > np.median(seen), seen <= np.median(seen)):
        errors = (counts - means)[chosen]
        assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(errors))


@pytest.mark.parametrize("small", [500, 4], ids=["dense", "iterated"])
@pytest.mark.parametrize(("factors", "scale"), [(1, 1), (0, 1), (1, 9), (1e-12, 2)])
def test_links_and_cascades_include_the_pairs(small, factors, scale, monkeypatch):
    monkeypatch.setattr(reduction, "SMALL", small)
    model = model_with(["pairs"], 2, entities=30)
    pairs = model.terms.pairs
    model = replace(
        model,
        influence=model.influence * factors,
        terms=replace(model.terms, pairs=replace(pairs, weights=pairs.weights * scale)),
    )
    matrix, adjacency = full_adjacency(model).sum(axis=0), Adjacency(model)
    radius, links = np.abs(np.linalg.eigvals(matrix)).max(), matrix - np.diag(np.diag(matrix))
    assert (spectral_radius(adjacency), is_unstable(adjacency)) == (
        pytest.approx(radius, rel=1e-8),
        radius >= 1,
    )
    for asked, expected in [({}, links), ({"source": "e3"}, links[:, 3]), ({"target": "e3"}, links[3])]:
        table = lazymhp.influence(model, top=5, **asked).to_pylist()
        assert [row["weight"] for row in table] == pytest.approx(np.sort(expected, None)[:-6:-1].tolist())
        assert all(
            row["weight"] == pytest.approx(links[int(row["target"][1:]), int(row["source"][1:])])
            for row in table
        )
    for (others, weights), table in zip(
        neighbours(adjacency, np.array([7, 2]), 4), (links.T, links), strict=True
    ):
        np.testing.assert_allclose(weights, -np.sort(-table[[7, 2]])[:, :4])
        np.testing.assert_allclose(weights, table[[[7], [2]], others])
    if radius < 1:
        totals = {row["entity"]: row["total"] for row in lazymhp.influence(model, by_entity=True).to_pylist()}
        expected = np.linalg.inv(np.eye(30) - matrix).sum(axis=0) - 1
        assert [totals[name] for name in model.entities] == pytest.approx(expected.tolist(), rel=1e-8)


@pytest.mark.parametrize(("is_ring", "radius"), [(False, 0), (True, 0.9)])
def test_the_radius_of_a_long_chain(is_ring, radius):
    model, sources = model_with(["pairs"], 0, entities=700, timescales=1), np.arange(699 + is_ring)
    pairs = Pairs.of((sources + 1) % 700, sources, np.full((len(sources), 1), 0.9))
    model = replace(
        model,
        influence=model.influence * 0,
        self_excitation=model.self_excitation * 0,
        terms=replace(model.terms, pairs=pairs),
    )
    assert spectral_radius(Adjacency(model)) == pytest.approx(radius, abs=1e-9)


def test_a_model_follows_its_events_into_another_unit():
    model = model_with(EACH_AND_ALL[-2], 0, time_unit="hours")
    events = replace(events_for([], 0), time_unit="hours")
    hours, minutes = (
        lazymhp.attribute(model, own)["intensity"].to_numpy() for own in (events, events.in_unit("minutes"))
    )
    np.testing.assert_allclose(minutes * 60, hours, rtol=1e-10)


def test_repeats_are_left_out_under_once_and_counted():
    model, events = model_with(["once"], 0), events_for([], 0)
    with pytest.warns(lazymhp.LazyMHPWarning, match="had acted before"):
        found = lazymhp.evaluate(model, events)
    kept = lazymhp.evaluate(model, events_for(["once"], 0))
    assert (found.log_likelihood, kept.repeated_events) == (kept.log_likelihood, 0)
    assert found.repeated_events == events.scored().sum() - kept.events > 0
