"""Drawing the continuations of observed sequences."""

import numpy as np

from ...columns.arrays import hash_names
from ...kernels.simulation import Sampler
from ...scoring.adjacency.operator import Adjacency
from ...scoring.queries import Posterior
from ..arguments import kernel_seed
from ..origin import ForecastOrigin
from .branching import Samplers, draw_hidden

_CAPPED_DRAWS = 50  # after so many draws have reached the cap, more would only cost time
_BACKGROUND_EVENTS = 1_000_000  # the budget for the shared pool of draws, which trades its precision for time
_NO_EXCITATION = 1e-9  # expected children below which a sequence's past is not worth a draw
_SEQUENCES_AT_ONCE = 256
_MOST_EXTRAPOLATION = 2  # times the training time; a trend too weak to see there can matter beyond
# A backtest forecasts thousands of sequences for one feature, so these trade its precision for time.
_ROUGH_DRAWS = 32
_ROUGH_CAP = 2000
_ROUGH_CAPPED_DRAWS = 3


def in_parts(sequences: int) -> list[np.ndarray]:
    """Divide the sequences into tasks. Small ones keep a progress bar moving, and large ones cost less."""
    step = min(max(4, sequences // 500), _SEQUENCES_AT_ONCE)
    return [np.arange(first, min(first + step, sequences)) for first in range(0, sequences, step)]


def outruns_training(origin: ForecastOrigin) -> bool:
    """Whether the horizon is so long that the training events cannot show if the background lasts."""
    return origin.horizon > _MOST_EXTRAPOLATION * (origin.model.observed_time or np.inf)


def mean_logs(origin: ForecastOrigin, seed: int, threads: int) -> np.ndarray:
    """Each sequence's mean of log(1 + count), roughly. It is all that a backtest takes from the model."""
    with Samplers(Adjacency(origin.model), _ROUGH_CAP, origin.new_only, threads) as samplers:
        continuations = Continuations(origin, samplers, _ROUGH_DRAWS, _ROUGH_CAP, seed, _ROUGH_CAPPED_DRAWS)
        parts = samplers.map(continuations.summaries, in_parts(origin.events.n_sequences))
        return np.concatenate([part[-1] for part in parts])


def _nothing_hidden(draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The frailties and topics of a model that has neither."""
    return np.ones(draws), np.zeros(draws, np.int64)


class Continuations:
    """Simulates the futures of the sequences of a `ForecastOrigin`, and summarises their counts.

    Each sequence has a seed from its name, so that its forecast does not depend on the others.
    """

    def __init__(
        self,
        origin: ForecastOrigin,
        samplers: Samplers,
        draws: int,
        cap: int,
        seed: int,
        most_capped: int = _CAPPED_DRAWS,
    ) -> None:
        self.origin, self.draws, self.cap, self.most_capped = origin, draws, cap, most_capped
        events = origin.events
        self.seeds = hash_names(events.sequence_names, kernel_seed(seed))
        self.row = origin.rows[events.entity]
        self.ages = events.for_each_event(origin.at) - events.time
        self.is_quiet = np.zeros(events.n_sequences, bool)
        terms = origin.model.terms
        self.classes = terms.classes_of(events)
        has_hidden = terms.frailty.gamma_shape or terms.backgrounds.sizes[2] > 1
        self.posterior = origin.posterior(samplers.threads) if has_hidden else None
        self.shares_background = not (origin.new_only or terms.backgrounds or terms.can_explode)
        if self.shares_background:
            (self.background,) = samplers.map(self._draw_background, [kernel_seed(seed)])
            self.background_summary = self._summarise(self.background)
            to_come = samplers.offspring.sum(axis=1)[self.row]
            to_come *= np.exp(-np.minimum(origin.model.decays.min() * self.ages, 200))
            sequence = events.for_each_event(np.arange(events.n_sequences))
            self.is_quiet = np.bincount(sequence, to_come, events.n_sequences) < _NO_EXCITATION

    def _draw_background(self, sampler: Sampler, seed: int) -> np.ndarray:
        """Cascades from background events are alike in all sequences, so they share one pool of draws."""
        arguments = (np.empty(0, np.int32), np.empty(0), None, 0.0, self.origin.horizon, True, seed)
        counts = sampler.continuations(*arguments, *_nothing_hidden(self.draws), _CAPPED_DRAWS)
        affordable = int(min(100_000, _BACKGROUND_EVENTS / (1 + counts.mean())))
        if affordable < 2 * self.draws:
            return counts
        return sampler.continuations(*arguments, *_nothing_hidden(affordable), _CAPPED_DRAWS)

    def summaries(self, sampler: Sampler, sequences: np.ndarray) -> np.ndarray:
        """A row each for the mean, the three quantiles, the capped share and the mean log(1 + count).

        If the horizon `outruns_training`, the lowest quantile is that of a background which stops at once.
        """
        figures = np.array([self._summary(sampler, sequence) for sequence in sequences.tolist()]).T
        if outruns_training(self.origin):
            lowest = [self._summarise(self._draw(sampler, one, False))[1] for one in sequences.tolist()]
            figures[1] = np.minimum(figures[1], lowest)
        return figures

    def _summary(self, sampler: Sampler, sequence: int) -> tuple[float, ...]:
        if self.is_quiet[sequence]:
            return self.background_summary
        counts = self._draw(sampler, sequence, with_background=not self.shares_background)
        if self.shares_background:
            first = int(self.seeds[sequence]) % len(self.background)
            counts += self.background.take(np.arange(first, first + len(counts)), mode="wrap")
        return self._summarise(counts)

    def _draw(self, sampler: Sampler, sequence: int, with_background: bool) -> np.ndarray:
        """The number of further events in each draw of one sequence's future."""
        origin, seed = self.origin, int(self.seeds[sequence])
        span = slice(*origin.events.offsets[sequence : sequence + 2])
        hidden = _nothing_hidden(self.draws)
        if self.posterior is not None:
            hidden = draw_hidden(
                origin.model, seed, self.draws, Posterior._make(x[sequence] for x in self.posterior)
            )
        past = self.row[span], self.ages[span], self.classes[span]
        return sampler.continuations(
            *past, origin.at[sequence], origin.horizon, with_background, seed, *hidden, self.most_capped
        )

    def _summarise(self, counts: np.ndarray) -> tuple[float, ...]:
        """A quantile is the least count that at least that share of the draws do not exceed."""
        counts = np.sort(np.minimum(counts, self.cap))
        quantiles = (counts[(percent * len(counts) - 1) // 100] for percent in (5, 50, 95))
        capped = np.count_nonzero(counts == self.cap) / len(counts)
        return counts.sum() / len(counts), *quantiles, capped, np.log1p(counts).sum() / len(counts)
