"""The paper's baseline: A = softplus(U Vᵀ), by maximum likelihood, in float32 NumPy and BLAS.

The softplus keeps the sum over targets from being factored, so each sequence visits every entity: it needs a
whole column of A for each entity that acts in it. With `shared`, the sequences of a batch share their
columns. That is more than the paper's baseline does, and gives the same numbers sooner.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from .common import Budget, DenseModel, Sequences, ranges, save_estimate, seconds_of, serve

Parameters = dict[str, np.ndarray]

_CELLS_IN_BATCH = 1 << 20
_EVENTS_IN_SHARED_BATCH = 1 << 16
_LARGEST_CHECKED = 3000


class Batch:
    """Whole sequences, with the indices that do not depend on the parameters."""

    def __init__(self, data: Sequences, shared: bool) -> None:
        self.entity, self.observed = data.entity, data.count * data.duration
        self.remaining = data.duration - data.time
        sequence = data.sequence
        keys = data.entity if shared else sequence * data.entities + data.entity
        distinct, self.column = np.unique(keys, return_inverse=True)
        self.sources = distinct % data.entities
        # One pair for each event and each strictly earlier event of its sequence, grouped by the later.
        firsts = data.offsets[sequence]
        self.pairs = data.first_of_tie() - firsts
        later, earlier = np.repeat(np.arange(len(sequence)), self.pairs), ranges(firsts, self.pairs)
        self.has_pairs = self.pairs > 0
        self.pair_offsets = (np.cumsum(self.pairs) - self.pairs)[self.has_pairs]
        self.lag = (data.time[later] - data.time[earlier]).astype(np.float32)
        self.cell = self.column[earlier] * data.entities + data.entity[later]

    def add_gradient(self, parameters: Parameters, gradient: Parameters) -> float:
        """Returns the log-likelihood. μ and β are learned as their logarithms."""
        u, v = parameters["u"], parameters["v"][self.sources]
        base_rate, decay = np.exp(parameters["log_base_rate"]), float(np.exp(parameters["log_decay"][0]))
        slope = np.exp(v @ u.T)
        columns = np.log1p(slope)
        slope /= slope + 1

        # Beyond 60 the kernel is nothing beside any base rate, and denormal numbers are slow.
        age = np.minimum(decay * self.lag, 60)
        kernel = decay * np.exp(-age)
        excitation = columns.ravel()[self.cell] * kernel
        rate = base_rate[self.entity]
        if len(excitation):
            rate[self.has_pairs] += np.add.reduceat(excitation, self.pair_offsets)
        unspent = np.exp(-np.minimum(decay * self.remaining, 60))
        weight = np.bincount(self.column, 1 - unspent)
        offspring = columns.sum(axis=1)

        inverse = np.repeat((1 / rate).astype(np.float32), self.pairs)
        by_cell = columns
        by_cell[:] = -weight.astype(np.float32)[:, None]
        np.add.at(by_cell.ravel(), self.cell, kernel * inverse)
        by_cell *= slope
        gradient["u"] += by_cell.T @ v
        np.add.at(gradient["v"], self.sources, by_cell @ u)
        gradient["log_base_rate"] += base_rate * (np.bincount(self.entity, 1 / rate, len(u)) - self.observed)
        exposure = decay * offspring[self.column] @ (self.remaining * unspent)
        gradient["log_decay"] += (excitation * inverse) @ (1 - age) - exposure
        return float(np.log(rate).sum() - self.observed * base_rate.sum() - weight @ offspring)


def first_guess(data: Sequences, dim: int, random: np.random.Generator) -> Parameters:
    """Each event triggers about half an event, spread over the targets by their counts."""
    u, v = random.normal(0, 0.1, (2, data.entities, dim)).astype(np.float32)
    rates = data.poisson_rates()
    u[:, 0], v[:, 0] = np.log(0.5 * rates / rates.sum()) / 2, 2
    return {"u": u, "v": v, "log_base_rate": np.log(rates / 2), "log_decay": -np.log([data.typical_gap()])}


def zeros_like(parameters: Parameters) -> Parameters:
    return {name: np.zeros_like(values) for name, values in parameters.items()}


def as_model(parameters: Parameters) -> DenseModel:
    adjacency = np.logaddexp(0, parameters["u"].astype(float) @ parameters["v"].T)
    return DenseModel(np.exp(parameters["log_base_rate"]), adjacency, np.exp(parameters["log_decay"][0]))


def batches_of(data: Sequences, events: int, shared: bool) -> list[Batch]:
    cuts = np.searchsorted(data.offsets, np.arange(events, len(data.time), events))
    groups = (data.take(group) for group in np.split(np.arange(data.count), cuts))
    return [Batch(group, shared) for group in groups if len(group.time)]


def gradient(folder: Path, dim: int, shared: bool = False, max_cells: float = 1e9) -> dict[str, Any]:
    """One pass. Past `max_cells` events × entities, the time is extrapolated from a sample of sequences."""
    data, random = Sequences.load(folder / "train.npz"), np.random.default_rng(0)
    parameters = first_guess(data, dim, random)
    chosen = int(data.count * max_cells / (len(data.time) * data.entities))
    sample = data if shared or chosen >= data.count else data.take(random.permutation(data.count)[:chosen])
    size = _EVENTS_IN_SHARED_BATCH if shared else max(_CELLS_IN_BATCH // data.entities, 256)
    batches, total, values = batches_of(sample, size, shared), zeros_like(parameters), []
    seconds = seconds_of(
        lambda: values.append(sum(batch.add_gradient(parameters, total) for batch in batches))
    )
    if sample is not data:
        columns = len(np.unique(data.sequence * data.entities + data.entity))
        return {"seconds": seconds * columns / sum(len(b.sources) for b in batches), "extrapolated": True}
    if data.entities > _LARGEST_CHECKED:
        return {"seconds": seconds}
    return {"seconds": seconds, "log_likelihood": values[0], **save_estimate(folder, 0, as_model(parameters))}


def fit(
    folder: Path, seconds: float, snapshots: int, dim: int, rate: float = 0.05, batch_events: int = 4096
) -> list[dict[str, Any]]:
    """Adam on batches of sequences, with a rate that falls to zero as the time runs out."""
    data, random = Sequences.load(folder / "train.npz"), np.random.default_rng(0)
    parameters = first_guess(data, dim, random)
    budget = Budget(seconds, lambda label: save_estimate(folder, label, as_model(parameters)), snapshots)
    batches = batches_of(data.take(random.permutation(data.count)), batch_events, shared=True)
    means, squares = zeros_like(parameters), zeros_like(parameters)
    for step, batch in enumerate(itertools.cycle(batches), 1):
        found = zeros_like(parameters)
        batch.add_gradient(parameters, found)
        size = rate * max(1 - budget.used / seconds, 0) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        for name, values in parameters.items():
            means[name] += 0.1 * (found[name] - means[name])
            squares[name] += 0.01 * (found[name] ** 2 - squares[name])
            values += size * means[name] / (np.sqrt(squares[name]) + 1e-8)
        if budget.is_spent():
            break
    return budget.points


if __name__ == "__main__":
    serve(gradient, fit)
