"""The four recovery settings: a known model on a scale-free graph, its events, and an estimate's errors.

problem = SETTINGS["low-50"].problem(seed=0)
problem.errors(lazymhp.train(problem.train, dim=20))
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pyarrow as pa

from lazymhp import Events, Model

from ..exchange import model_of_matrix

DECAY, BASE_RATE, SPECTRAL_RADIUS = 1.0, 1e-4, 0.8
SEQUENCES, DURATION = 1000, 1000.0
DIM = 20


@dataclass(frozen=True)
class Problem:
    """Entity x is named str(x), and is row x of `train` and `test`."""

    adjacency: np.ndarray  # A[target, source]
    train: Events
    test: Events

    @property
    def truth(self) -> Model:
        nodes = len(self.adjacency)
        return model_of_matrix(self.train, np.full(nodes, BASE_RATE), self.adjacency, DECAY)

    def errors(self, model: Model) -> dict[str, float]:
        """The RMSE of μ and of A (all its cells), and the distance of the nearest β from the truth."""
        rows = np.argsort([int(name) for name in model.entities])
        return {
            "base_rate": _rmse(model.base_rate - BASE_RATE),
            "decay": float(np.abs(model.decays - DECAY).min()),
            "adjacency": _rmse(matrix_of_model(model)[np.ix_(rows, rows)] - self.adjacency),
        }


@dataclass(frozen=True)
class Setting:
    nodes: int
    rank: int | None  # None leaves the graph as it is

    def problem(self, seed: int, *, reverse: bool = False) -> Problem:
        """The seed draws the graph and its events.

        A is the graph's adjacency matrix: an edge from x to y means that x follows y, so the large hubs are
        sources. `reverse` makes them targets, which leaves fewer events to estimate each cell from.
        """
        random = np.random.default_rng([seed, self.nodes])
        # Parallel edges count once, and loops stay.
        graph = nx.DiGraph(nx.scale_free_graph(self.nodes, seed=seed))
        adjacency = nx.to_numpy_array(graph.reverse() if reverse else graph, nodelist=range(self.nodes))
        if self.rank:
            adjacency = _non_negative_approximation(adjacency, self.rank, random)
        adjacency = adjacency * SPECTRAL_RADIUS / np.abs(np.linalg.eigvals(adjacency)).max()
        return Problem(adjacency, _simulate(adjacency, random), _simulate(adjacency, random))


SETTINGS = {
    "low-50": Setting(50, 10),
    "low-250": Setting(250, 10),
    "full-50": Setting(50, None),
    "full-250": Setting(250, None),
}


def matrix_of_model(model: Model) -> np.ndarray:
    matrix = model.susceptibility.astype(float) @ model.influence.astype(float).T
    if pairs := model.terms.pairs:
        matrix[pairs.targets, pairs.sources] += pairs.totals
    np.fill_diagonal(matrix, model.self_excitation.sum(axis=1))
    return matrix


def _rmse(differences: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(differences))))


def _non_negative_approximation(matrix: np.ndarray, rank: int, random: np.random.Generator) -> np.ndarray:
    """Least squares, one factor at a time (HALS)."""
    left, right = random.uniform(0, 0.1, (2, len(matrix), rank))
    for _ in range(200):
        for free, fixed, target in ((left, right, matrix), (right, left, matrix.T)):
            projection, gram = target @ fixed, fixed.T @ fixed
            for f in range(rank):
                step = (projection[:, f] - free @ gram[:, f]) / gram[f, f]
                free[:, f] = np.maximum(free[:, f] + step, 1e-12)
    return left @ right.T


def _simulate(adjacency: np.ndarray, random: np.random.Generator) -> Events:
    """By branching on the dense matrix, so that the truth owes nothing to the code under test."""
    nodes = len(adjacency)
    count = random.poisson(BASE_RATE * nodes * SEQUENCES * DURATION)
    sequence, entity = random.integers(SEQUENCES, size=count), random.integers(nodes, size=count)
    time = random.uniform(0, DURATION, count)
    generations = []
    while len(time):
        generations.append((sequence, entity, time))
        children = random.poisson(adjacency.T[entity])
        parent, entity = (np.repeat(places, children[children > 0]) for places in np.nonzero(children))
        time = time[parent] + random.exponential(1 / DECAY, len(parent))
        inside = time <= DURATION
        sequence, entity, time = sequence[parent][inside], entity[inside], time[inside]
    sequence, entity, time = map(np.concatenate, zip(*generations, strict=True))
    order = np.lexsort((time, sequence))
    return Events(
        entity_names=pa.array([str(x) for x in range(nodes)]),
        sequence_names=pa.array([str(h) for h in range(SEQUENCES)]),
        offsets=np.searchsorted(sequence[order], np.arange(SEQUENCES + 1)),
        entity=entity[order].astype(np.int32),
        time=time[order],
        start=np.zeros(SEQUENCES),
        end=np.full(SEQUENCES, DURATION),
    )
