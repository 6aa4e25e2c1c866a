from dataclasses import replace

import dense
import numpy as np
import pytest
from builders import random_model
from scipy.sparse.csgraph import connected_components

from lazymhp import LazyMHPError
from lazymhp.scoring import stability
from lazymhp.scoring.adjacency import reduction
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.system import machine


def of_model(question):
    return lambda model, *more: question(Adjacency(model), *more)


spectral_radius, is_unstable = of_model(stability.spectral_radius), of_model(stability.is_unstable)
cascade_events = of_model(stability.cascade_events)


def dense_radius(model):
    matrix = dense.adjacency(model).sum(axis=0)
    count, part = connected_components(matrix > 0, connection="strong")
    return max(np.abs(np.linalg.eigvals(matrix[part == k][:, part == k])).max() for k in range(count))


def model_of(u, v, repeats=0.0):
    model = random_model(0, *np.shape(u), timescales=1)
    tables = {"susceptibility": np.array(u, float), "influence": np.array(v, float)}
    return replace(model, **tables, self_excitation=np.full((len(u), 1), repeats))


def scaled(model, by):
    influence = (model.influence * by).astype(model.influence.dtype)
    return replace(model, influence=influence, self_excitation=model.self_excitation * by)


def awkward_model(seed):
    """Sparse or not, with or without repeats, with factors on wild scales and sometimes an owner."""
    rng = np.random.default_rng(seed)
    entities, dim = rng.integers(1, 40), rng.integers(2, 6)
    model = random_model(seed, entities, dim, dtype=np.float32 if seed % 2 else np.float64)
    for table in (model.susceptibility, model.influence, model.self_excitation):
        table *= rng.random(table.shape) < rng.choice([0.05, 0.2, 1])
    model.self_excitation[:] *= rng.choice([0, 1, 3])
    if seed % 3 == 0:
        model.susceptibility[:, 0] *= 1e-14
        model.susceptibility[0, 0], model.influence[0, 0] = 1, 1e14
    scales = 10 ** rng.uniform(-6, 6, dim)
    model.susceptibility[:] *= scales
    model.influence[:] /= scales
    return model


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("small", [500, 3], ids=["as small", "as large"])
def test_everything_equals_the_dense_matrix(seed, small, monkeypatch):
    for module in (stability, reduction):
        monkeypatch.setattr(module, "SMALL", small)
    model = awkward_model(seed)
    radius = dense_radius(model)
    assert spectral_radius(model) == pytest.approx(radius, rel=1e-8, abs=1e-12)
    if radius:
        for target in (0.5, 0.99999, 1.00001, 3):
            assert is_unstable(scaled(model, target / radius)) == (target > 1)
        assert cascade_events(scaled(model, 1.1 / radius), Adjacency(model).direct()) is None
        model = scaled(model, 0.9 / radius)
    matrix = dense.adjacency(model).sum(axis=0)
    generation, total = np.ones(len(matrix)), 0
    for _ in range(400):
        generation = generation @ matrix
        total += generation
    np.testing.assert_allclose(Adjacency(model).direct(), matrix.sum(axis=0), rtol=1e-9)
    np.testing.assert_allclose(cascade_events(model, Adjacency(model).direct()), total, rtol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_the_operator_equals_the_dense_matrix(seed):
    model, close = awkward_model(seed), {"rtol": 1e-9, "atol": 1e-12}
    adjacency, blocks, everyone = Adjacency(model), dense.adjacency(model), np.arange(model.n_entities)
    links = blocks.sum(axis=0) * (1 - np.eye(model.n_entities))
    np.testing.assert_allclose(adjacency.block(everyone, everyone[::2]), links[:, ::2], **close)
    np.testing.assert_allclose([adjacency.row(x) for x in everyone], links, **close)
    np.testing.assert_allclose([adjacency.column(y) for y in everyone], links.T, **close)
    np.testing.assert_allclose(adjacency.offspring(), blocks.sum(axis=1).T, **close)
    np.testing.assert_allclose(next(adjacency.by_factor())[1].sum(axis=1), links.sum(axis=0), **close)
    if seed % 3:  # the product only ranks entities for the report, and does not allow for an owner
        np.testing.assert_allclose(adjacency.product(everyone + 1.0), links @ (everyone + 1), **close)


def test_a_chain_dies_out_however_strong_its_links():
    layer = np.repeat(np.eye(6), 10, axis=0)
    chain = model_of(layer, 5 * np.roll(layer, 1, axis=1) * (1 - layer[:, -1:]))
    assert spectral_radius(chain) == 0
    assert not is_unstable(chain)
    assert spectral_radius(replace(chain, self_excitation=np.full((60, 1), 0.3))) == pytest.approx(0.3)


def test_a_ring_of_groups_is_periodic():
    layer = np.repeat(np.eye(4), 10, axis=0)
    ring = model_of(layer, 0.07 * np.roll(layer, 1, axis=1), repeats=0.1)
    assert spectral_radius(ring) == pytest.approx(0.8, rel=1e-9)


def test_one_repeat_for_each_event_is_already_unstable():
    assert is_unstable(model_of([[1.0]], [[7.0]], repeats=1.0))
    assert spectral_radius(model_of([[1.0]], [[7.0]], repeats=0.25)) == 0.25


def test_a_model_with_few_entities_and_very_many_factors_needs_no_matrix_of_factors(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 20e6)
    model = random_model(0, entities=5, dim=65536, timescales=1)
    assert spectral_radius(model) == pytest.approx(dense_radius(model), rel=1e-9)


@pytest.mark.parametrize("question", [spectral_radius, is_unstable])
def test_a_matrix_that_cannot_fit_is_refused(question, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 20e6)
    with pytest.raises(LazyMHPError, match=r"not enough memory: .* 400 factors"):
        question(random_model(0, entities=1000, dim=400))
