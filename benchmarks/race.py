"""Our epoch and each peer's pass over one shape, in turn, in CPU time on one thread."""

import argparse
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

import lazymhp

from .epoch_time import EpochTimer
from .exchange import ask, hand_over, hand_over_model, read_estimate
from .harness import GB, RanOut, in_turn
from .options import parser
from .shapes import MEAN_DELAY, Shape

OURS = "lazymhp"
# The baseline, its task and its options.
PEERS = {
    "tick": ("with_tick", "gradient", {}),
    "tick, sequences joined": ("with_tick", "gradient", {"joined": True}),
    "tick's ADM4": ("with_tick", "adm4_iteration", {}),
    "intensify": ("with_intensify", "gradient", {}),
    "dense baseline": ("dense", "gradient", {}),
    "dense baseline, columns shared": ("dense", "gradient", {"shared": True}),
}


@dataclass
class Result:
    seconds: list[float] = field(default_factory=list)
    extrapolated: bool = False
    ran_out: str | None = None


def race_parser(description: str | None) -> argparse.ArgumentParser:
    flags = parser(description, data=False)
    flags.add_argument("--max-seconds", type=float, default=120, help="of a peer's process (default: 120)")
    flags.add_argument("--max-gb", type=float, default=8, help="of a peer's address space (default: 8)")
    flags.add_argument(
        "--max-cells",
        type=float,
        default=2e8,
        help="events × entities, past which the dense baseline runs on a sample (default: 2e8)",
    )
    return flags


def race(shape: Shape, dim: int, peers: Sequence[str], options: argparse.Namespace) -> dict[str, Result]:
    results = {name: Result() for name in [OURS, *peers]}
    timer = EpochTimer(shape.path(), dim=dim, cpu_time=True)
    contenders = {OURS: lambda: results[OURS].seconds.append(timer().epoch)}
    with tempfile.TemporaryDirectory() as folder:
        if peers:
            track = _Track(shape, dim, Path(folder), options)
            contenders |= {name: partial(track.time, name, results[name]) for name in peers}
        in_turn(contenders, options.repeats)
    return results


class _Track:
    """The events and the model that the peers are given."""

    def __init__(self, shape: Shape, dim: int, folder: Path, options: argparse.Namespace) -> None:
        self.dim, self.folder, self.options = dim, folder, options
        self.events = lazymhp.read_events(shape.path())
        self.model = _any_model(self.events, dim)
        hand_over(self.events, folder / "train.npz")
        hand_over_model(self.model, folder / "model.npz")

    def time(self, name: str, result: Result) -> None:
        if result.ran_out:
            return
        baseline, task, settings = PEERS[name]
        if baseline == "dense":
            settings = {**settings, "dim": self.dim, "max_cells": self.options.max_cells}
        caps = {"max_seconds": self.options.max_seconds, "max_bytes": self.options.max_gb * GB}
        try:
            answer = ask(baseline, task, self.folder, **caps, **settings)
        except RanOut as cap:
            result.ran_out = str(cap)
            return
        if "log_likelihood" in answer and not result.seconds:
            self.check(name, answer["log_likelihood"], answer.get("estimate"))
        result.seconds.append(answer["seconds"])
        result.extrapolated = answer.get("extrapolated", False)

    def check(self, name: str, theirs: float, estimate: str | None) -> None:
        """The dense baseline cannot take our parameters, so we take its."""
        model = read_estimate(estimate, self.events) if estimate else self.model
        ours = lazymhp.evaluate(model, self.events).log_likelihood
        # The dense baseline is float32, and tick subtracts entities × observed time from its sum.
        if not math.isclose(ours, theirs, rel_tol=1e-6):
            raise RuntimeError(f"{name} computes a log-likelihood of {theirs}, and lazymhp {ours}")


def _any_model(events: lazymhp.Events, dim: int) -> lazymhp.Model:
    random, entities = np.random.default_rng(0), events.n_entities
    return lazymhp.Model(
        entity_names=events.entity_names,
        base_rate=random.uniform(0, events.n_events / entities / events.observed_time, entities),
        self_excitation=random.uniform(0, 0.2, (entities, 1)),
        susceptibility=random.uniform(0, 2 / entities, (entities, dim)),
        influence=random.uniform(0, 1 / dim, (entities, dim)),
        decays=np.array([1 / MEAN_DELAY]),
        factor_timescale=np.zeros(dim, np.int32),
    )
