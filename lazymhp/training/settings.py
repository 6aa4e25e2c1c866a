"""Everything that a user can choose about a fit, checked before any file is read."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..errors import LazyMHPError, SettingError
from ..system.units import parse_duration

DEFAULT_DIM = 50
MAX_DIM = 1 << 16
SOLVERS = ("em", "adam", "lbfgs")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Named as the flags of `lazymhp train`."""

    dim: int = DEFAULT_DIM
    timescales: int = 1
    decay: tuple[float, ...] | None = None  # None learns them
    prior_strength: float = 1.0
    epochs: int = 200
    tol: float = 1e-4
    seed: int = 0
    momentum: bool = True
    solver: str = "em"
    learning_rate: float | None = None  # None is the solver's own

    def __post_init__(self) -> None:
        self._whole("dim", 1)
        if self.dim > MAX_DIM:
            raise LazyMHPError(
                f"--dim {self.dim}: a model with over {MAX_DIM:,} factors is too large for memory. Lower it."
            )
        self._whole("timescales", 1)
        self._whole("epochs", 1)
        self._whole("seed", 0, 2**64 - 1)
        self._real("prior_strength", 1e6)
        self._real("tol")
        self._check_solver()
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

    def _check_solver(self) -> None:
        if self.solver not in SOLVERS:
            raise SettingError(f"--solver {self.solver}: use one of {', '.join(SOLVERS)}.")
        if not isinstance(self.momentum, bool):
            raise SettingError(f"--momentum {self.momentum!r}: give true or false.")
        if self.learning_rate is None:
            return
        if not _is_finite(self.learning_rate) or self.learning_rate <= 0:
            raise SettingError(f"--learning-rate {self.learning_rate!r}: give a finite number above 0.")
        if self.solver != "adam":
            raise SettingError(
                f"--solver {self.solver} has no learning rate. Remove --learning-rate, or use --solver adam."
            )
        object.__setattr__(self, "learning_rate", float(self.learning_rate))

    def _whole(self, name: str, least: int, most: float = math.inf) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
            allowed = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
            raise SettingError(f"{_flag(name)} {value!r}: give a whole number {allowed}.")
        object.__setattr__(self, name, int(value))

    def _real(self, name: str, most: float = math.inf) -> None:
        value = getattr(self, name)
        if not _is_finite(value) or not 0 <= value <= most:
            allowed = "of 0 or more" if most == math.inf else f"from 0 to {most:,.0f}"
            raise SettingError(f"{_flag(name)} {value!r}: give a finite number {allowed}.")
        object.__setattr__(self, name, float(value))


def make_settings(**chosen: Any) -> Settings:
    """From what the user chose; None stands for the default. The decays, if given, count the timescales."""
    chosen = {name: value for name, value in chosen.items() if value is not None}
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


def parse_max_time(max_time: str | float | None) -> float | None:
    """In seconds."""
    return None if max_time is None else parse_duration(max_time, "seconds", "--max-time")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
