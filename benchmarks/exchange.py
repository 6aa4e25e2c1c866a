"""Our end of `benchmarks.baselines`: their environments, their input, and their estimates as our models."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lazymhp import Events, Model

from .harness import GB, peer_python, run

# tick does not declare the three packages that follow it.
_DENSE_PEERS = ["--only-binary=:all:", "tick==0.8.*", "numpydoc", "six", "statsmodels", "intensify==0.3.*"]
_INSTALLS = {
    "with_tick": ("peers", _DENSE_PEERS),
    "with_intensify": ("peers", _DENSE_PEERS),
    # PyTorch goes first, so that easy-tpp does not choose another version of it.
    "with_easytpp": ("neural", ["torch==2.13.0"], ["easy-tpp==0.3.*"]),
}


def ask(
    baseline: str, task: str, folder: Path, *, max_seconds: float, max_bytes: float = 8 * GB, **options: Any
) -> Any:
    """Run a baseline's task on one thread. Raises `RanOut` at a cap."""
    python = peer_python(*_INSTALLS[baseline]) if baseline in _INSTALLS else sys.executable
    command = [python, "-m", f"benchmarks.baselines.{baseline}", task, folder, json.dumps(options)]
    return run(command, max_seconds=max_seconds, max_bytes=max_bytes, threads=1).json()


def hand_over(events: Events, path: Path, names: pa.Array | None = None) -> None:
    """Write events that share one window and have no history, with entities numbered as in `names`."""
    if np.ptp(events.start) or np.ptp(events.end) or not events.scored().all():
        raise ValueError("the baselines need one window for all sequences, and no history")
    place = {
        name: row for row, name in enumerate((events.entity_names if names is None else names).to_pylist())
    }
    rows = np.array([place[name] for name in events.entity_names.to_pylist()])
    np.savez(
        path,
        entities=len(place),
        duration=events.end[0] - events.start[0],
        offsets=events.offsets,
        entity=rows[events.entity],
        time=events.time - events.start[0],
    )


def hand_over_model(model: Model, path: Path) -> None:
    fields = ("base_rate", "self_excitation", "susceptibility", "influence", "decays")
    np.savez(path, **{name: getattr(model, name) for name in fields})


def read_estimate(path: str, events: Events) -> Model:
    with np.load(path) as file:
        return model_of_matrix(events, file["base_rate"], file["adjacency"], float(file["decay"]))


def model_of_matrix(events: Events, base_rate: np.ndarray, adjacency: np.ndarray, decay: float) -> Model:
    """Any dense model is one of ours with a factor for each entity, so one scorer serves them all."""
    return Model(
        entity_names=events.entity_names,
        base_rate=np.asarray(base_rate, float),
        self_excitation=np.diag(adjacency).astype(float)[:, None],
        susceptibility=np.ascontiguousarray(adjacency, float),
        influence=np.eye(events.n_entities),
        decays=np.array([decay], float),
        factor_timescale=np.zeros(events.n_entities, np.int32),
        time_unit=events.time_unit,
    )
