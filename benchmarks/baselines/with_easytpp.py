"""easy-tpp's Neural Hawkes KernelModel, trained and scored on the same likelihood as the other methods.

The network is the library's. Its loss is not, because that skips each sequence's first event and the time
after its last, lets tied events excite each other, and integrates on a grid too coarse for a burst.
"""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from easy_tpp.config_factory import ModelConfig
from easy_tpp.model.nhp import NHP

from .common import Budget, Sequences, serve

_TRAINING_POINTS, _SCORING_POINTS, _CHECKING_POINTS = 6, 24, 240


class Batch:
    """Padded rows. Each begins with a mark of its own at time 0, and its last gap ends with the window."""

    def __init__(self, data: Sequences, unit: float) -> None:
        lengths, sequence = np.diff(data.offsets), data.sequence
        place = np.arange(len(sequence)) - data.offsets[sequence]
        times = np.full((data.count, lengths.max() + 2), data.duration)
        marks = np.full(times.shape, data.entities + 1)
        times[:, 0], marks[:, 0] = 0, data.entities
        times[sequence, place + 1], marks[sequence, place + 1] = data.time, data.entity
        self.gaps = torch.tensor(np.diff(times, prepend=0) / unit, dtype=torch.float32)
        self.marks, self.entity = torch.tensor(marks), torch.tensor(data.entity, dtype=torch.int64)
        # Tied events are all scored by the state before the first of them.
        self.states = torch.tensor(sequence), torch.tensor(place[data.first_of_tie()])

    def log_likelihood(self, network: NHP, points: int, *, is_random: bool) -> torch.Tensor:
        before, after = network.forward((None, self.gaps, self.marks, None, None))
        rates = network.layer_intensity(before[self.states]).gather(1, self.entity[:, None])
        is_open = self.gaps[:, 1:] > 0
        gaps, states = self.gaps[:, 1:][is_open][:, None], after[:, :-1][is_open]
        # The integral over a gap is taken in log(1 + t / scale): by strata in training, by Gauss in scoring.
        if is_random:
            nodes, weights = (torch.arange(points) + torch.rand(len(gaps), points)) / points, 1 / points
        else:
            roots, masses = np.polynomial.legendre.leggauss(points)
            nodes, weights = torch.tensor((roots + 1) / 2).float(), torch.tensor(masses / 2).float()
        scale = 1 / (1 + states.detach().chunk(4, dim=-1)[2].amax(dim=-1, keepdim=True))
        span = torch.log1p(gaps / scale)
        times = scale * torch.expm1(nodes * span)
        totals = network.layer_intensity(network.get_states(states[None], times[None])[0]).sum(dim=-1)
        return torch.log(rates + 1e-30).sum() - (totals * (times + scale) * span * weights).sum()


def batches_of(data: Sequences, unit: float, events: int) -> list[Batch]:
    """Sequences of like length go together, so that little is padding."""
    lengths = np.diff(data.offsets)
    order = np.argsort(lengths, kind="stable")
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths[order] + 1) // events)) + 1
    return [Batch(data.take(group), unit) for group in np.split(order, cuts)]


def fit(
    folder: Path,
    seconds: float,
    snapshots: int,
    hidden: int = 32,
    rate: float = 0.07,
    batch_events: int = 400,
) -> list[dict[str, Any]]:
    """Adam, with a rate that falls to zero as the time runs out."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    train, test = Sequences.load(folder / "train.npz"), Sequences.load(folder / "test.npz")
    unit, marks = train.typical_gap(), train.entities
    sizes = {"num_event_types": marks, "num_event_types_pad": marks + 2, "event_pad_index": marks + 1}
    network = NHP(ModelConfig(hidden_size=hidden, **sizes))
    network.layer_intensity[0].bias.data = torch.tensor(
        np.log(np.expm1(train.poisson_rates() * unit))
    ).float()
    optimizer = torch.optim.Adam(network.parameters(), rate)
    held_out = batches_of(test, unit, 1024)

    @torch.no_grad()
    def score(_: int, points: int = _SCORING_POINTS) -> dict[str, Any]:
        total = sum(float(batch.log_likelihood(network, points, is_random=False)) for batch in held_out)
        return {"log_likelihood_per_event": total / len(test.time) - math.log(unit)}

    budget, random = Budget(seconds, score, snapshots), np.random.default_rng(0)
    batches = batches_of(train, unit, batch_events)
    for place in itertools.chain.from_iterable(random.permutation(len(batches)) for _ in itertools.count()):
        optimizer.param_groups[0]["lr"] = rate * max(1 - budget.used / seconds, 0)
        optimizer.zero_grad()
        (-batches[place].log_likelihood(network, _TRAINING_POINTS, is_random=True) / batch_events).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        if budget.is_spent():
            break
    # A network can learn to hide its rate between the nodes of an integral.
    budget.points[-1]["with_finer_integral"] = score(0, _CHECKING_POINTS)["log_likelihood_per_event"]
    return budget.points


if __name__ == "__main__":
    serve(fit)
