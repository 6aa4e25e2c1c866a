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


def best_likelihood(parts, exposures, last_weight=None):
    def loss(weights):
        rates = parts @ weights + 1e-200
        return exposures @ weights - np.log(rates).sum(), exposures - (1 / rates) @ parts

    bounds = [(1e-12, None)] * (len(exposures) - 1) + [(last_weight or 1e-12, last_weight)]
    limits = {"bounds": bounds, "options": {"ftol": 1e-14, "gtol": 1e-9}}
    return -minimize(loss, np.ones(len(exposures)), jac=True, method="L-BFGS-B", **limits).fun


def slow_evidence(model, sequences, x, y):
    """The expected children, the statistic G, and what the profile likelihood loses at a given weight."""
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
        return 0.0, 0.0, None
    kernels, weights = np.array(kernels), matrix[:, x].T.copy()
    children = np.sum(kernels[:, y] @ weights[y] / (backgrounds + np.einsum("iyk,yk->i", kernels, weights)))
    others = [z for z in range(model.n_entities) if z not in (x, y)]
    total, known = (weights * mass)[others].sum(axis=0), mass[others].sum(axis=0)
    own = mass[x] * (not once)
    mix = weights[y] / weights[y].sum()

    def parts(link_weight, pooled):
        weights[y] = link_weight
        rest = np.einsum("iyk,yk->i", kernels, weights)
        columns = backgrounds, rest, kernels[:, pooled].sum(axis=1) @ mix, kernels[:, y] @ mix
        exposures = background_exposure, (weights * exposure).sum(), exposure[pooled].sum(axis=0) @ mix
        return np.array(columns).T, np.array([*exposures, exposure[y] @ mix])

    def lost_at(weight):
        own = parts(0, [*others, x])
        return best_likelihood(*own) - best_likelihood(*own, last_weight=max(weight, 1e-12))

    if model.n_entities <= 3:
        (columns, exposures), shrinkage = parts(0, []), 1
    else:
        usual = (total + np.minimum(weights[x], total / known) * own) / (known + own)
        columns, exposures = parts(usual, [*others, x, y])
        shrinkage = 1 / (1 + min(1, mass[y].sum() / (known + own).sum()))
    gain = best_likelihood(columns, exposures) - best_likelihood(columns[:, :3], exposures[:3])
    return children, gain * shrinkage, lost_at


@pytest.mark.parametrize(
    ("names", "entities"), [([], 2), ([], 3), ([], 6), *((names, 6) for names in EACH_AND_ALL)], ids=str
)
def test_the_evidence_is_that_of_its_definition(names, entities):
    model, events = model_with(names, 1), events_for(names, 1, sequences=24)
    if entities < 6:
        model = model_with(names, 1, entities=entities)
        events = events.select(events=np.isin(events.entity_names.to_pylist(), model.entities)[events.entity])
    sequences, rows = (
        dense_terms.sequences(model, events),
        lazymhp.influence(model, events=events).to_pylist(),
    )
    assert len(rows) == entities * (entities - 1)
    angle = math.acos(2 * math.sqrt(model.decays.prod()) / model.decays.sum())
    gains, bounds = [], 0
    for number, row in enumerate(rows):
        children, gain, lost_at = slow_evidence(
            model, sequences, *(model.entities.index(row[end]) for end in ("target", "source"))
        )
        assert row["expected_children"] == pytest.approx(children, abs=1e-5)
        if gain > 1e-3:
            tail = chi2.sf(2 * gain, 1) / 2 + angle * math.exp(-gain) / math.tau
            assert row["p_value"] == pytest.approx(tail, rel=2e-3)
        else:
            assert row["p_value"] > 0.47
        assert 0 <= row["weight_low"] <= row["weight"] <= row["weight_high"]
        for bound in (row["weight_low"], row["weight_high"]) if lost_at and number < 4 else ():
            excess = lost_at(bound) - chi2.isf(0.05, 1) / 2
            # A bound at zero may fall short of the limit, and one at the model's weight may lie beyond it.
            assert (
                excess < 0.02
                if bound == 0
                else excess > -0.02
                if bound == row["weight"]
                else abs(excess) < 0.02
            )
            bounds += abs(excess) < 0.02
        gains.append(gain)
    assert bounds >= 1 and (max(gains) > 0.2 or entities < 6)
    p_values, q_values = (np.array([row[name] for row in rows]) for name in ("p_value", "q_value"))
    assert (q_values >= false_discovery_control(p_values) - 1e-12).all()


def test_copies_of_a_timescale_and_idle_ones_cost_no_power():
    events, _ = planted(0, events=3000, entities=10)
    one = lazymhp.train(events, dim=10)
    spare = replace(
        one,
        decays=one.decays * [1, 1, 1e-3],
        factor_timescale=np.arange(10) // 5,
        self_excitation=np.pad(one.self_excitation, ((0, 0), (0, 2))),
    )
    first, second = (lazymhp.influence(model, events=events, top=20) for model in (one, spare))
    np.testing.assert_allclose(np.log(second["p_value"]), np.log(first["p_value"]), rtol=0.01, atol=0.01)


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
    released = ["source", "target", "weight", "expected_children", "p_value", "q_value"]
    assert lines[0].split() == [*released, "weight_low", "weight_high", "direction"]
    said = command("influence model --events events --fdr 0.05 -o links.graphml").stderr
    graph = networkx.read_graphml("links.graphml")
    assert set(graph.edges) == set(passing(model, events))
    carried = sum(children for _, _, children in graph.edges(data="expected_children")) / events.n_events
    assert (
        carried == pytest.approx(0.5, abs=0.06) and f"carry {carried:.1%} of these" in said.splitlines()[-1]
    )
    assert "--terms auto` guards" in said
    assert {label for _, _, label in graph.edges(data="direction")} == {"leads", "together"}
    assert all(q <= 0.05 for _, _, q in graph.edges(data="q_value"))
    for flags in ("--fdr 0.05", "--events events --fdr nan", "--events events --by-entity"):
        command(f"influence model {flags}", status=2)
    command("influence model --events events -o events", status=2)


def test_a_source_without_events_has_no_upper_bound(command, network):
    model, events = network
    link = lazymhp.influence(model, top=1).to_pylist()[0]
    model.save("model")
    events.select(events=events.entity != events.entity_names.to_pylist().index(link["source"])).save(
        "events"
    )
    row = lazymhp.influence(model, events="events", top=1).to_pylist()[0]
    assert (row["weight_low"], row["weight_high"], row["q_value"]) == (0, None, 1)
    command("influence model --events events --top 1 -o link.graphml")
    assert "weight_high" not in networkx.read_graphml("link.graphml").edges[link["source"], link["target"]]


def test_the_intervals_cover_planted_weights(network):
    model, events = network
    links = planted(1, events=20_000, entities=80)[1]
    rows = lazymhp.influence(model, events=events, top=1000).to_pylist()
    covers = [
        row["weight_low"] <= 0.25 <= row["weight_high"]
        for row in rows
        if (row["source"], row["target"]) in links
    ]
    assert len(covers) == 160 and 0.9 <= np.mean(covers) <= 0.99


def test_all_pairs_count_as_tests_though_few_are_made():
    p_values = np.array([1e-6, 0.5, 1e-3])
    padded = false_discovery_control([*p_values, *[1] * 87])
    assert significance.q_values(p_values, 90) == pytest.approx(padded[:3])
