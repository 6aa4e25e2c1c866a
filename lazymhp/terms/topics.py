"""`topics`: each sequence has one hidden topic, which changes who is likely to act in it.

The topic multiplies the background of x by mix[x, topic], and is summed out of the likelihood. Entities that
share an audience then need no links to explain why they act in the same sequences.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..columns.checks import WEIGHT, Invalid, bounded
from .roles.background import TOPICS, Background, TopicTables
from .term import MStepInputs, TermInputs, gamma_prior

_SEQUENCE_COUNT = 0.5  # pseudo-sequences for each topic, so that none dies
_START_SPREAD = 0.5  # of the logarithm: sequences of some tens of events then begin to sort themselves
_LEAST_SHARE = 0.01  # of the sequences, for a topic that is worth showing
_LEADERS = 10


@dataclass(frozen=True, eq=False)
class Topics(Background):
    name = "topics"
    meaning = "each sequence draws its own kind of entity"
    axis = "topic"
    format_version = 3
    compares_sequences = True
    mix_count = TOPICS / 6  # half an event for each topic, at the prior strength that a search starts from
    learned = ("shares", "mix")

    shares: np.ndarray  # the prior probability of each topic
    mix: np.ndarray  # entities × topics

    @property
    def tables(self) -> TopicTables:
        return TopicTables(self.shares / self.shares.sum())

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        noise = np.random.default_rng(0).standard_normal((entities, TOPICS), np.float32)
        mix = np.exp(_START_SPREAD * noise)
        return cls(np.full(TOPICS, 1 / TOPICS), mix / mix.mean(axis=1, keepdims=True))

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        if len(old.shares) != TOPICS:
            return self
        return replace(self, shares=old.tables.priors.clip(1e-9), mix=self.inherited_mix(old, old_rows))

    def m_step(self, inputs: MStepInputs) -> Self:
        """shares[z] ∝ Σ_h P(z | sequence h) + c."""
        sequences = inputs.statistics.topic_sequences + _SEQUENCE_COUNT
        return replace(self, shares=sequences / sequences.sum())

    def log_prior(self, inputs: MStepInputs) -> float:
        return super().log_prior(inputs) + gamma_prior(self.shares * len(self.shares), _SEQUENCE_COUNT)

    def checked(self, entities: int, timescales: int) -> Self:
        shares = bounded(self.shares, "shares", WEIGHT, np.float64, None)
        if not shares.any():
            raise Invalid("`topics` must have some `shares` above zero")
        return type(self)(shares, self.checked_mix(entities, len(shares)))

    def groups(self, names: pa.Array, base_rate: np.ndarray) -> list[dict[str, Any]]:
        """The topics, largest first, each with the entities that mark it most.

        An entity marks a topic by p · log(p / p̄), where p is its share of the topic's background and p̄ of
        all.
        """
        priors, found = self.tables.priors, []
        usual = base_rate * (self.mix @ priors.astype(self.mix.dtype))
        usual = usual / max(usual.sum(), 1e-300)
        for topic in np.argsort(-priors, kind="stable")[: np.count_nonzero(priors >= _LEAST_SHARE)]:
            own = base_rate * self.mix[:, topic]
            own = own / max(own.sum(), 1e-300)
            marks = own * np.log((own + 1e-300) / (usual + 1e-300))
            rows = np.argpartition(-marks, min(_LEADERS, len(marks)) - 1)[:_LEADERS]
            leaders = [
                names[row].as_py() for row in rows[np.argsort(-marks[rows], kind="stable")] if marks[row] > 0
            ]
            found.append({"topic": int(topic), "share": float(priors[topic]), "entities": leaders})
        return found

    def extent(self) -> str:
        count = np.count_nonzero(self.tables.priors >= _LEAST_SHARE)
        return f"; {count} of the {len(self.shares)} topics have at least {_LEAST_SHARE:.0%} of the sequences"
