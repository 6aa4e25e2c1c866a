"""Everything that a user can choose about what is fitted, checked before any file is read."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import LazyMHPError, SettingError
from ..options import NAMES, NUMBER, NUMBERS, SWITCH, WHOLE, Given, Options, choice, option
from ..spelling import flag
from ..terms import TERM_NAMES

MAX_DIM = 1 << 16
SOLVERS = ("em", "adam", "lbfgs")  # each is a module of solvers/
LINK_TERM = "pairs"  # the term that `pair_price` and `pair_echo` apply to
# These two apply only until a search on held-out events has chosen the option.
_DEFAULT_LEVEL = 0.85  # lower leaves more for the sparse links to explain, and less for the factors
_DEFAULT_PRICE = 4.0  # nats: lower keeps more links, and more of them false
_FOR_TERMS = ("terms", "factor_level", "pair_price", "pair_echo")


def _terms(given: Given) -> str:
    """`none`, `auto`, or names between commas in their usual order."""
    parts = given.value.split(",") if isinstance(given.value, str) else given.value
    names = {str(part).strip().lower() for part in parts} if isinstance(parts, Iterable) else {""}
    if names in (set(), {"none"}, {"auto"}):
        return names.pop() if names else "none"
    if not names <= set(TERM_NAMES):
        given.refuse(f"give none, auto, or some of {','.join(TERM_NAMES)}.")
    return ",".join(name for name in TERM_NAMES if name in names)


def _solver(given: Given) -> str:
    if given.value not in SOLVERS:
        raise SettingError(f"{flag('solver', given.value)}: use one of {', '.join(SOLVERS)}.")
    return given.value


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The options that decide what is fitted. A model records them, and a checkpoint resumes only with the
    same.
    """

    dim: int = option(50, WHOLE, "N", "Number of factors.", Given.whole)
    timescales: int = option(1, WHOLE, "K", "Number of decays, which share the factors.", Given.whole)
    decay: Sequence[float] | None = option(
        None, NUMBERS, "B[,B...]", "Fix each timescale's decay (1 / mean delay).", shown="learn them"
    )
    prior_strength: float = option(
        1.0, NUMBER, "A", "Weight of the priors; 0 is plain maximum likelihood.", lambda x: x.number(1e6)
    )
    epochs: int = option(200, WHOLE, "N", "Most passes over the events.", Given.whole)
    tol: float = option(
        1e-4,
        NUMBER,
        "X",
        "Stop when an epoch gains fewer nats per event than this; 0 runs every epoch.",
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
    terms: str = option(
        "none",
        NAMES,
        "T[,T...]",
        f"What else may explain the events: some of {', '.join(TERM_NAMES)}. `auto` chooses them on held-out "
        "events, with the timescales and the prior strength unless those are given.",
        _terms,
    )
    early_stop: bool = option(
        False,
        SWITCH,
        None,
        "Also stop when a few held-out events no longer improve, and then learn from those too.",
        Given.switch,
        "for EM, unless --tol, --valid or --no-momentum is given",
        "no-early-stop",
    )
    factor_level: float | None = option(
        None,
        NUMBER,
        "X",
        "Scale the factors' excitation by this share before the pairs are fitted. From 0.5 up the factors "
        "then stay fixed; below that they are fitted further; 0 removes them.",
        lambda x: x.number(1),
        "chosen on held-out events",
    )
    pair_price: float | None = option(
        None,
        NUMBER,
        "X",
        "Keep a pair only if it adds this much to the log-likelihood, in nats.",
        Given.number,
        "chosen on held-out events",
    )
    pair_echo: float | None = option(
        None,
        NUMBER,
        "X",
        "Credit this share of each pair to its reverse, for data in which the order of two entities is "
        "partly chance.",
        lambda x: x.number(0.5),
        "chosen on held-out events",
    )

    @property
    def level(self) -> float:
        """The `factor_level` in effect: the share to which the factors' excitation is scaled down."""
        return self.factor_level if self.factor_level is not None else _DEFAULT_LEVEL if self.has_links else 1

    @property
    def has_links(self) -> bool:
        """Whether the term of sparse links is among those named."""
        return LINK_TERM in self.term_names

    @property
    def price(self) -> float:
        """The `pair_price` in effect, in nats."""
        return _DEFAULT_PRICE if self.pair_price is None else self.pair_price

    @property
    def holds_factors(self) -> bool:
        """Whether the factors stay fixed once they have been scaled down."""
        return self.level >= 0.5

    @property
    def term_names(self) -> list[str]:
        return [name for name in self.terms.split(",") if name in TERM_NAMES]

    @property
    def has_second_stage(self) -> bool:
        return self.has_links or 0.5 <= self.level < 1

    @property
    def is_open(self) -> bool:
        """Whether something is still to be chosen on held-out events."""
        return self.terms == "auto" or (self.has_links and None in (self.factor_level, self.pair_price))

    def record(self) -> dict[str, Any]:
        """Return the settings for a model's metadata. Those of a plain fit leave out the options of the
        terms.
        """
        found = asdict(self) | {"decay": self.decay and list(self.decay)}
        if not self.early_stop:
            del found["early_stop"]
        is_plain = all(found[name] == getattr(Settings, name) for name in _FOR_TERMS)
        return {name: value for name, value in found.items() if not (is_plain and name in _FOR_TERMS)}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim > MAX_DIM:
            raise LazyMHPError(
                f"{flag('dim', self.dim)}: a model with over {MAX_DIM:,} factors is too large for memory. "
                "Lower it."
            )
        if self.learning_rate is not None and self.solver != "adam":
            raise SettingError(
                f"{flag('solver', self.solver)} has no learning rate. Remove {flag('learning_rate')}, or "
                f"use {flag('solver', 'adam')}."
            )
        if self.solver != "em" and (self.terms != "none" or self.factor_level is not None):
            raise SettingError(
                f"{flag('solver', self.solver)} cannot fit terms. Use {flag('solver', 'em')}, or "
                f"{flag('terms', 'none')}."
            )
        if self.timescales > self.dim:
            raise SettingError(
                f"{flag('timescales', self.timescales)} is more than {flag('dim', self.dim)}, and each "
                f"timescale needs a factor. Lower {flag('timescales')} or raise {flag('dim')}."
            )
        if self.decay is not None and len(self.decay) != self.timescales:
            raise SettingError(
                f"{flag('decay')} gives {len(self.decay)} for {flag('timescales', self.timescales)}. "
                "Give one decay for each timescale, separated by commas."
            )


def make_settings(**chosen: Any) -> Settings:
    """Build `Settings` from the user's options, where None means the default. Other options are ignored.

    This also applies the defaults that depend on other options: `early_stop`, and `timescales` from `decay`.
    """
    is_open_ended = chosen.get("tol") is None and chosen.get("valid") is None
    chosen = Settings.among(chosen)
    if is_open_ended and chosen.get("solver", "em") == "em" and chosen.get("momentum", True):
        chosen.setdefault("early_stop", True)
    if "decay" in chosen:
        chosen["decay"] = parse_decays(chosen["decay"])
        chosen.setdefault("timescales", len(chosen["decay"]))
    settings = Settings(**chosen)
    lacks_pairs = settings.terms != "auto" and not settings.has_links
    needing = {
        flag("pair_price"): settings.pair_price is not None,
        flag("pair_echo"): settings.pair_echo is not None,
        f"a {flag('factor_level')} between 0 and 0.5": 0 < settings.level < 0.5,
    }
    if lacks_pairs and (flags := [name for name, is_given in needing.items() if is_given]):
        raise SettingError(f"{flags[0]} needs the term `{LINK_TERM}`. Add it to {flag('terms')}.")
    return settings


def parse_decays(decay: Any) -> tuple[float, ...]:
    """Convert one number, several, or text such as `2,0.1` to a tuple of positive decays."""
    try:
        parts: Any = decay.split(",") if isinstance(decay, str) else decay
        values = tuple(map(float, parts if hasattr(parts, "__len__") else [parts]))
    except (TypeError, ValueError):
        values = ()
    if not values or not all(0 < value < math.inf for value in values):
        raise SettingError(
            f"{flag('decay', decay)}: give positive numbers (1 / mean delay), separated by commas."
        )
    return values
