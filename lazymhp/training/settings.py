"""Everything that a user can choose about what is fitted, checked before any file is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import LazyMHPError, SettingError
from ..options import NUMBER, NUMBERS, SWITCH, WHOLE, Given, Options, choice, option

MAX_DIM = 1 << 16
SOLVERS = ("em", "adam", "lbfgs")  # each is a module of solvers/


def _solver(given: Given) -> str:
    if given.value not in SOLVERS:
        raise SettingError(f"--solver {given.value}: use one of {', '.join(SOLVERS)}.")
    return given.value


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """A model records them, and a checkpoint resumes only with the same."""

    dim: int = option(50, WHOLE, "N", "Number of factors.", Given.whole)
    timescales: int = option(1, WHOLE, "K", "Number of decays, which share the factors.", Given.whole)
    decay: Sequence[float] | None = option(
        None, NUMBERS, "B[,B...]", "Fix each timescale's decay (1 / mean delay).", shown="learn them"
    )
    prior_strength: float = option(
        1.0, NUMBER, "A", "Weight of the priors; 0 is plain maximum likelihood.", lambda x: x.number(1e6)
    )
    epochs: int = option(200, WHOLE, "N", "Most sweeps over the events.", Given.whole)
    tol: float = option(
        1e-4,
        NUMBER,
        "X",
        "Stop when an epoch gains fewer nats an event than this; 0 runs every epoch.",
        Given.number,
        "1e-4",
    )
    seed: int = option(0, WHOLE, "N", "Seed of the random start.", lambda x: x.whole(0, 2**64 - 1))
    momentum: bool = option(True, SWITCH, None, "Accelerate EM.", Given.switch, "momentum", "no-momentum")
    solver: str = option(
        "em", choice(SOLVERS), None, "Expectation-maximisation, or one of the paper's solvers.", _solver
    )
    learning_rate: float | None = option(
        None, NUMBER, "R", "Step size of --solver adam.", lambda x: x.number(above_zero=True)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim > MAX_DIM:
            raise LazyMHPError(
                f"--dim {self.dim}: a model with over {MAX_DIM:,} factors is too large for memory. Lower it."
            )
        if self.learning_rate is not None and self.solver != "adam":
            raise SettingError(
                f"--solver {self.solver} has no learning rate. Remove --learning-rate, or use --solver adam."
            )
        if self.timescales > self.dim:
            raise SettingError(
                f"--timescales {self.timescales} is more than --dim {self.dim}, and each timescale needs a "
                "factor. Lower --timescales or raise --dim."
            )
        if self.decay is not None and len(self.decay) != self.timescales:
            raise SettingError(
                f"--decay gives {len(self.decay)} for --timescales {self.timescales}. "
                "Give one decay for each timescale, separated by commas."
            )


def make_settings(**chosen: Any) -> Settings:
    """From what the user chose; None stands for the default. The decays, if given, count the timescales."""
    chosen = Settings.among(chosen)
    if "decay" in chosen:
        chosen["decay"] = parse_decays(chosen["decay"])
        chosen.setdefault("timescales", len(chosen["decay"]))
    return Settings(**chosen)


def parse_decays(decay: Any) -> tuple[float, ...]:
    """From one number, several, or text such as `2,0.1`."""
    try:
        parts = (
            decay.split(",") if isinstance(decay, str) else decay if hasattr(decay, "__len__") else [decay]
        )
        values = tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        values = ()
    if not values or not all(0 < value < math.inf for value in values):
        raise SettingError(f"--decay {decay}: give positive numbers (1 / mean delay), separated by commas.")
    return values
