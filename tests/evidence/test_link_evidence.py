"""`influence --events`: against its definition, in noise, and where links were planted."""

import math
from dataclasses import replace

import dense_terms
import networkx
import numpy as np
import pytest
from dense_terms import EACH_AND_ALL, events_for, model_with
from scipy.optimize import minimize
from scipy.stats import chi2, false_discovery_control

import lazymhp
from benchmarks.terms.truths import NOISES, noise, planted
from lazymhp.analysis.evidence import significance

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


def best_likelihood(parts, exposures):
    def loss(weights):
        rates = parts @ weights + 1e-200
        return exposures @ weights - np.log(rates).sum(), exposures - (1 / rates) @ parts

    limits = {"bounds": [(1e-12, None)] * len(exposures), "options": {"ftol": 1e-14, "gtol": 1e-9}}
    return -minimize(loss, np.ones(len(exposures)), jac=True, method="L-BFGS-B", **limits).fun


def slow_evidence(model, sequences, x, y):
    """The expected children, and the log-likelihood ratio."""
    decays, matrix, once = model.decays, sequences[0].matrix, bool(model.terms.once)
    mass, exposure = np.zeros((2, model.n_entities, model.timescales))
    background_exposure, backgrounds, kernels = 0.0, [], []
    for one in sequences:
        size, last = one.size(one.end, inclusive=True), max(min(one.end, one.leaves_at(x)), one.start)
        known = one.known_after(None, one.end)
        background_exposure += size * known.background_between(x, one.start, last)
        for j, (row, time) in enumerate(zip(one.rows, one.times, strict=True)):
            for table, end in ((mass, one.end), (exposure, last)):
                ages = max(time, one.start) - time, max(end, time) - time
                table[row] += (
                    size * one.multiplier(j) * (np.exp(-decays * ages[0]) - np.exp(-decays * ages[1]))
                )
            if row == x and time >= one.start:
                backgrounds.append(known.background(x, time))
                kernels.append(np.zeros_like(mass))
                for i in range(j):
                    if one.times[i] < time:
                        kernels[-1][one.rows[i]] += (
                            one.multiplier(i) * decays * np.exp(-decays * (time - one.times[i]))
                        )
    if not kernels or not np.any(kernels, axis=0)[y].any():
        return 0.0, 0.0
    kernels, weights = np.array(kernels), matrix[:, x].T.copy()
    children = np.sum(kernels[:, y] @ weights[y] / (backgrounds + np.einsum("iyk,yk->i", kernels, weights)))
    others = [z for z in range(model.n_entities) if z not in (x, y)]
    total, known = (weights * mass)[others].sum(axis=0), mass[others].sum(axis=0)
    own = mass[x] * (not once)
    mix, usual = (
        weights[y] / weights[y].sum(),
        (total + np.minimum(weights[x], total / known) * own) / (known + own),
    )
    weights[y] = usual
    columns = [
        backgrounds,
        np.einsum("iyk,yk->i", kernels, weights),
        kernels.sum(axis=1) @ mix,
        kernels[:, y] @ mix,
    ]
    exposures = np.array(
        [background_exposure, (weights * exposure).sum(), exposure.sum(axis=0) @ mix, exposure[y] @ mix]
    )
    gain = best_likelihood(np.array(columns).T, exposures) - best_likelihood(
        np.array(columns[:3]).T, exposures[:3]
    )
    return children, gain / (1 + min(1, mass[y].sum() / (known + own).sum())) / significance._EMPIRICAL_MARGIN


@pytest.mark.parametrize("names", [[], *EACH_AND_ALL], ids=",".join)
def test_the_evidence_is_that_of_its_definition(names):
    model, events = model_with(names, 1), events_for(names, 1, sequences=24)
    sequences, rows = (
        dense_terms.sequences(model, events),
        lazymhp.influence(model, events=events).to_pylist(),
    )
    assert len(rows) == 30
    gains = []
    for row in rows:
        children, gain = slow_evidence(
            model, sequences, *(model.entities.index(row[end]) for end in ("target", "source"))
        )
        assert row["expected_children"] == pytest.approx(children, abs=1e-5)
        if gain > 1e-3:
            assert row["p_value"] == pytest.approx(
                chi2.sf(2 * gain, 1) / 2 + chi2.sf(2 * gain, 2) / 4, rel=2e-3
            )
        else:
            assert row["p_value"] > 0.7
        gains.append(gain)
    assert max(gains) > 0.2
    p_values, q_values = ([row[name] for row in rows] for name in ("p_value", "q_value"))
    assert q_values == pytest.approx(false_discovery_control(p_values))


def passing(model, events, **options):
    found = lazymhp.influence(model, events=events, fdr=0.05, **options)
    return list(zip(found["source"].to_pylist(), found["target"].to_pylist(), strict=True))


@pytest.mark.parametrize("kind", NOISES)
def test_no_link_of_a_plain_model_passes_in_noise(kind):
    events = noise(kind, 0, events=20_000, entities=20)
    assert passing(lazymhp.train(events), events) == []


@pytest.mark.parametrize("entities", [5, 20])
def test_planted_links_pass_and_no_other(entities):
    events, links = planted(0, events=20_000, entities=entities)
    assert set(passing(lazymhp.train(events), events)) == links


@pytest.fixture(scope="module")
def network():
    events, _ = planted(1, events=20_000, entities=80)
    return lazymhp.train(events, dim=80), events


def test_a_sample_of_the_events_out_of_reach_gives_nearly_the_same_ratio():
    events, _ = planted(2, events=6000, entities=6, sequences=600)
    model = lazymhp.train(events)
    sequences = dense_terms.sequences(model, events)
    for row in lazymhp.influence(model, events=events, top=4).to_pylist():
        gain = slow_evidence(
            model, sequences, *(model.entities.index(row[end]) for end in ("target", "source"))
        )[1]
        assert math.log(row["p_value"]) == pytest.approx(chi2.logsf(2 * gain, 1) - math.log(2), rel=0.02)


def test_the_figures_of_a_link_do_not_depend_on_what_is_asked(network):
    model, events = network
    every = lazymhp.influence(model, events=events, fdr=0.05, threads=1).to_pylist()
    assert len(every) > 100
    assert [row["weight"] for row in every] == sorted((row["weight"] for row in every), reverse=True)
    assert lazymhp.influence(model, events=events, fdr=0.05, top=7, threads=2).to_pylist() == every[:7]
    ends = {end: every[0][end] for end in ("source", "target")}
    assert lazymhp.influence(model, events=events, **ends).to_pylist() == [pytest.approx(every[0])]
    own = [(row["source"], row["target"]) for row in every if row["source"] == ends["source"]]
    assert passing(model, events, source=ends["source"]) == own
    assert lazymhp.influence(model, events=events).select([0, 1, 2]) == lazymhp.influence(model)


def test_another_time_unit_changes_nothing(network):
    model, events = network
    assert passing(model, events.in_unit("seconds")) == passing(model, events)


def test_a_model_without_links_has_none_to_test(network):
    model, events = network
    assert (
        lazymhp.influence(replace(model, influence=0 * model.influence), events=events, fdr=1).num_rows == 0
    )


def test_the_command(command, network):
    model, events = network
    model.save("model"), events.save("events")
    lines = command("influence model --events events --top 2").stdout.splitlines()
    assert lines[0].split() == ["source", "target", "weight", "expected_children", "p_value", "q_value"]
    command("influence model --events events --fdr 0.05 -o links.graphml")
    graph = networkx.read_graphml("links.graphml")
    assert set(graph.edges) == set(passing(model, events))
    assert all(q <= 0.05 for _, _, q in graph.edges(data="q_value"))
    for flags in ("--fdr 0.05", "--events events --fdr nan", "--events events --by-entity"):
        command(f"influence model {flags}", status=2)
    command("influence model --events events -o events", status=2)


def test_all_pairs_count_as_tests_though_few_are_made():
    p_values = np.array([1e-6, 0.5, 1e-3])
    padded = false_discovery_control([*p_values, *[1] * 87])
    assert significance.q_values(p_values, 90) == pytest.approx(padded[:3])
