"""influence, factors and similar, against the dense matrix."""

import csv
import pkgutil
from dataclasses import replace

import dense
import numpy as np
import pyarrow as pa
import pytest
from builders import random_model
from lazymhp_cli.main import run

import lazymhp
from lazymhp import LazyMHPError, LazyMHPWarning, factors, influence, similar
from lazymhp.analysis.shares import event_shares
from lazymhp.columns.names import closest_names
from lazymhp.scoring.adjacency import operator, strongest

NAMES = ["<script>alert(1)</script>", "=1+1", 'a"b,c', "東京", "a\tb", "a\r\nb", " &amp; "]


@pytest.fixture(autouse=True)
def narrow_bands(monkeypatch):
    monkeypatch.setattr(strongest, "_FIRST_BAND", 4)
    monkeypatch.setattr(strongest, "_WIDEST_BAND", 64)
    monkeypatch.setattr(operator, "_VALUES_AT_ONCE", 1)


def varied_model(seed, entities=300):
    """Flat, skewed or sparse, with each factor on its own scale, and sometimes an entity that owns one."""
    rng = np.random.default_rng(seed)
    model = random_model(seed, entities, dim=6, dtype=np.float32 if seed % 2 else np.float64)
    for table in (model.susceptibility, model.influence):
        table *= rng.random(table.shape) ** [0, 8, 1][seed % 3] * (
            rng.random(table.shape) < [1, 1, 0.1][seed % 3]
        )
    if seed % 4 < 2:
        model.susceptibility[:, 0] *= 1e-13
        model.susceptibility[5, 0], model.influence[5, 0] = 1, 1e12
    scales = 10 ** rng.uniform(-4, 4, model.dim)
    model.susceptibility[:] *= scales
    model.influence[:] /= scales
    return model


def rows_of(column):
    return np.array([int(name[1:]) for name in column.to_pylist()], int)


@pytest.mark.parametrize("seed", range(12))
def test_links_are_the_largest_entries_of_the_matrix(seed):
    model = varied_model(seed)
    matrix = dense.adjacency(model).sum(axis=0)
    np.fill_diagonal(matrix, 0)
    cases = [({"top": top}, matrix) for top in (1, 37, 3000)]
    cases += [({"source": "e5", "top": 20}, matrix[:, 5]), ({"target": "e7", "top": 10**12}, matrix[7])]
    for options, candidates in cases:
        table = influence(model, **options)
        expected = np.sort(candidates[candidates > 0])[::-1][: options["top"]]
        source, target = rows_of(table["source"]), rows_of(table["target"])
        np.testing.assert_allclose(table["weight"], expected, rtol=1e-12)
        np.testing.assert_allclose(matrix[target, source], expected, rtol=1e-12)
        assert len(set(zip(source, target, strict=True))) == len(expected)
    assert influence(model, source="e1", target="e2")["weight"].to_pylist() == pytest.approx([matrix[2, 1]])


@pytest.mark.parametrize("spread", [0, 1.5])
def test_most_pairs_are_never_scored(monkeypatch, spread):
    model, scored, score = random_model(0, 5000), [], strongest._score
    for seed, table in enumerate((model.susceptibility, model.influence)):
        table[:] = np.random.default_rng(seed).lognormal(-5, spread, table.shape)
    monkeypatch.setattr(
        strongest, "_score", lambda m, x, y, best: scored.append(len(x) * len(y)) or score(m, x, y, best)
    )
    assert len(influence(model)) == 100
    assert 0 < sum(scored) < 5000**2 / 100


def test_small_models_list_every_link_they_have():
    assert len(influence(random_model(0, 1))) == len(similar(random_model(0, 1), "e0")) == 0
    assert len(influence(random_model(0, 4), top=10**15)) == 12
    assert len(influence(random_model(0, influence=np.zeros((6, 5))))) == 0


@pytest.mark.parametrize("seed", range(4))
def test_entities_are_ranked_by_their_cascades(seed):
    model = varied_model(seed, 40)
    matrix = dense.adjacency(model).sum(axis=0)
    total = np.linalg.inv(np.eye(40) - matrix).sum(axis=0) - 1
    table = influence(model, by_entity=True)
    rows = rows_of(table["entity"])
    assert list(rows) == list(np.argsort(-total))
    np.testing.assert_allclose(table["total"], total[rows], rtol=1e-9)
    np.testing.assert_allclose(table["direct"], matrix.sum(axis=0)[rows], rtol=1e-9)
    np.fill_diagonal(matrix, 0)
    np.testing.assert_allclose(table["direct_at_others"], matrix.sum(axis=0)[rows], rtol=1e-9)


def test_an_unstable_model_has_no_totals():
    model = random_model(0, influence=np.ones((6, 5)))
    with pytest.warns(LazyMHPWarning, match="unstable"):
        table = influence(model, by_entity=True, top=3)
    assert table["total"].null_count == 3
    assert table["direct"][0].as_py() == pytest.approx(dense.adjacency(model).sum(axis=(0, 1)).max())
    assert set(factors(model)["share"].to_pylist()) == {None}


@pytest.mark.parametrize(("seed", "top"), [(0, 3), (1, 3), (2, 1000), (3, 280)])
def test_factors_equal_their_own_matrices(seed, top):
    model = varied_model(seed)
    table = factors(model, top=top).to_pandas()
    rates = np.linalg.solve(np.eye(300) - dense.adjacency(model).sum(axis=0), model.base_rate)
    for factor in range(model.dim):
        u = model.susceptibility[:, factor].astype(float)
        triggered = (np.outer(u, model.influence[:, factor]) * (1 - np.eye(300))).sum(axis=0)
        for side, weights in (("influence", triggered), ("susceptibility", u / u.sum())):
            part = table[(table["factor"] == factor) & (table["side"] == side)]
            expected = np.argsort(-weights)[: min(top, np.count_nonzero(weights))]
            assert list(part["entity"]) == [f"e{row}" for row in expected]
            assert list(part["rank"]) == list(range(1, len(expected) + 1))
            np.testing.assert_allclose(part["weight"], weights[expected], rtol=1e-9)
            np.testing.assert_allclose(part["share"], triggered @ rates / rates.sum(), rtol=1e-8)
            np.testing.assert_allclose(part["mean_delay"], 1 / model.decays[factor // 3])


def test_shares_follow_the_training_counts():
    counts = np.array([50, 0, 0, 0, 0, 50])
    model = random_model(0, event_counts=counts, base_rate=np.full(6, 0.5), metadata={"observed_time": 10})
    shares, by_timescale = event_shares(model), (dense.adjacency(model) @ counts).sum(axis=1)
    assert shares.background == pytest.approx(0.3)
    found = np.bincount(model.factor_timescale, shares.factors) + shares.repeats
    np.testing.assert_allclose(found, 0.7 * by_timescale / by_timescale.sum())


@pytest.mark.parametrize("side", ["both", "influence", "susceptibility"])
def test_similarity_is_the_cosine(side):
    model = varied_model(5)
    model.susceptibility[9], model.influence[9] = (
        model.susceptibility.max(axis=0),
        model.influence.max(axis=0),
    )

    def unit(table):
        return table / np.maximum(np.linalg.norm(table.astype(float), axis=1, keepdims=True), 1e-300)

    names = ["susceptibility", "influence"] if side == "both" else [side]
    vectors = unit(np.hstack([unit(getattr(model, name)) for name in names]))
    table = similar(model, "e9", side=side, top=500)
    np.testing.assert_allclose(
        table["similarity"], np.sort(np.delete(vectors @ vectors[9], 9))[::-1], atol=1e-12
    )
    np.testing.assert_allclose(
        table["similarity"], vectors[rows_of(table["entity"])] @ vectors[9], atol=1e-12
    )


def test_an_unknown_name_gets_the_closest_spellings():
    model = random_model(0, 3, entity_names=pa.array(["New York", "Newark", "Texas"]))
    with pytest.raises(LazyMHPError, match="Did you mean 'New York', 'Newark'"):
        similar(model, "new yrok")
    with pytest.raises(LazyMHPError, match="lists them all"):
        influence(model, target="\udcff")
    many = pa.array([*(f"user{number}" for number in range(5000)), "Tennessee"])
    assert closest_names(many, "tenesee") == ["Tennessee"]


def test_awkward_names_stay_text(tmp_path, monkeypatch):
    networkx = pytest.importorskip("networkx")
    monkeypatch.chdir(tmp_path)
    model = random_model(0, len(NAMES), entity_names=pa.array(NAMES))
    model.save("m")
    expected = {(link["source"], link["target"]): link["weight"] for link in influence(model).to_pylist()}
    assert run(["influence", "m", "-o", "g.graphml"]) == 0
    graph = networkx.read_graphml("g.graphml")
    assert networkx.get_edge_attributes(graph, "weight") == expected
    assert networkx.get_node_attributes(graph, "label") == {name: name for name in NAMES}
    for command in (["influence", "m", "--by-entity"], ["factors", "m"], ["similar", "m", "東京"]):
        assert run([*command, "-o", "t.tsv"]) == 0
        with open("t.tsv", newline="", encoding="utf-8") as file:
            assert {"東京", *(row["entity"] for row in csv.DictReader(file, delimiter="\t"))} == set(NAMES)
    replace(model, entity_names=pa.array(["\0", "\1", *NAMES[2:]])).save("m")
    assert run(["influence", "m", "-o", "g.graphml"]) == 0
    assert len(networkx.read_graphml("g.graphml")) == len(NAMES)


@pytest.mark.parametrize(
    "flags",
    ["--top 0", "--by-entity --source e1", "--by-entity --format graphml", "--source e1 --target e1", "-o m"],
)
def test_wrong_usage(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    random_model(0).save("m")
    assert run(["influence", "m", *flags.split()]) == 2


def test_no_submodule_can_shadow_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(lazymhp.__path__)} & set(lazymhp.__all__)
