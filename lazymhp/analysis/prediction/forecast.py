"""How many more events: the branching process, continued many times from what was observed."""

from collections.abc import Generator
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import hash_names, to_arrow
from ...errors import SettingError, warn
from ...kernels.simulation import Branching
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.stability import is_unstable
from ...system.machine import require_memory, thread_count
from ...system.units import plural
from ..arguments import check_counts, kernel_seed
from ..outlook import Instant, Outlook, SequenceNames, look_ahead
from .branching import Samplers, background_events, draw_sizes

COLUMNS = ["sequence", "at", "mean", "q05", "q50", "q95", "capped_share"]
_STABLE_CAP, _UNSTABLE_CAP = 1_000_000, 10_000
_CAPPED_DRAWS = 50  # after so many, more draws would only cost time
_BACKGROUND_EVENTS = 1_000_000
_NO_EXCITATION = 1e-9  # expected children below which a sequence's past is not worth a draw
_SEQUENCES_AT_ONCE = 256


def forecast(
    model: Model,
    events: Any,
    *,
    horizon: float | str | None = None,
    at: Instant = None,
    sequence: SequenceNames = None,
    new_only: bool = False,
    draws: int = 1000,
    max_events: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> pa.Table:
    """The mean and quantiles of each sequence's further events within `horizon`, all generations counted.

    `horizon`, `at` and `new_only` are as in `predict`. A draw stops at `max_events`: by default a million, or
    10,000 if the model is unstable. Where `capped_share` is above zero, the figures are lower bounds.
    """
    outlook = look_ahead(model, events, horizon=horizon, at=at, sequence=sequence, new_only=new_only)
    for hint in outlook.hints:
        warn(hint)
    return pa.Table.from_batches([part for _, part in forecasts(outlook, draws, max_events, seed, threads)])


def forecasts(
    outlook: Outlook, draws: int, max_events: int | None, seed: int, threads: int | None
) -> Generator[tuple[int, pa.RecordBatch], None, None]:
    """The rows of `forecast`, a part at a time, each with the number of sequences that it covers."""
    check_counts({"--draws": draws, "--max-events": max_events})
    threads = thread_count(threads)
    require_memory(32.0 * threads * draws, f"keeping {plural(draws, 'draw')}", "Lower --draws.")
    adjacency = Adjacency(outlook.model)
    unstable = not outlook.new_only and is_unstable(adjacency)
    background = background_events(outlook.model, outlook.at, outlook.horizon)
    if background > max(max_events or 0, _STABLE_CAP):
        raise SettingError(
            f"--horizon: the base rates alone give {background:.3g} events a sequence in that time, "
            "too many to draw. Shorten it, or raise --max-events."
        )
    cap = max_events or (max(_UNSTABLE_CAP, int(10 * background)) if unstable else _STABLE_CAP)
    if outlook.model.terms.can_explode and not (max_events or unstable):
        cap = max(_UNSTABLE_CAP, int(100 * background), 10 * int(outlook.events.lengths().max(initial=0)))
    sequences, capped = outlook.events.n_sequences, 0
    # Small parts keep a progress bar moving, and large ones cost less for each sequence.
    step = min(max(4, sequences // 500), _SEQUENCES_AT_ONCE)
    parts = [np.arange(first, min(first + step, sequences)) for first in range(0, sequences, step)]
    with Samplers(adjacency, cap, outlook.new_only, threads) as samplers:
        futures = _Futures(outlook, samplers, draws, cap, seed)
        for chosen, (mean, *quantiles, share) in zip(
            parts, samplers.map(futures.summaries, parts), strict=True
        ):
            capped += int(np.count_nonzero(share))
            columns = [mean, *(quantile.astype(np.int64) for quantile in quantiles), share]
            yield (
                len(chosen),
                pa.RecordBatch.from_arrays([*outlook.labels(chosen), *map(to_arrow, columns)], COLUMNS),
            )
    if capped:
        warn(
            ("the model is unstable (its spectral radius is 1 or more), and " if unstable else "")
            + f"draws of {plural(capped, 'sequence')} stopped at the cap of {plural(cap, 'event')}, so their "
            "figures are lower bounds (see `capped_share`). --max-events sets the cap."
        )
    elif unstable:
        warn(f"the model is unstable, but no draw reached the cap of {plural(cap, 'event')} in this horizon.")


class _Futures:
    """Each sequence has a seed from its name, so that its forecast does not depend on the others."""

    def __init__(self, outlook: Outlook, samplers: Samplers, draws: int, cap: int, seed: int) -> None:
        self.outlook, self.draws, self.cap = outlook, draws, cap
        events = outlook.events
        self.seeds = hash_names(events.sequence_names, kernel_seed(seed))
        self.row = outlook.rows[events.entity]
        self.ages = events.for_each_event(outlook.at) - events.time
        self.is_quiet = np.zeros(events.n_sequences, bool)
        terms = outlook.model.terms
        self.classes, self.so_far = terms.classes_of(events), outlook.so_far if terms.sizes else ()
        self.shares_background = not (outlook.new_only or terms.clock or terms.can_explode)
        if self.shares_background:
            (self.background,) = samplers.map(self._draw_background, [kernel_seed(seed)])
            self.background_summary = self._summarise(self.background)
            to_come = samplers.offspring.sum(axis=1)[self.row]
            to_come *= np.exp(-np.minimum(outlook.model.decays.min() * self.ages, 200))
            sequence = events.for_each_event(np.arange(events.n_sequences))
            self.is_quiet = np.bincount(sequence, to_come, events.n_sequences) < _NO_EXCITATION

    def _draw_background(self, branching: Branching, seed: int) -> np.ndarray:
        """Cascades from background events are alike in all sequences, so they share one pool of draws."""
        arguments = (np.empty(0, np.int32), np.empty(0), None, 0.0, self.outlook.horizon, True, seed)
        counts = branching.continuations(*arguments, np.ones(self.draws), _CAPPED_DRAWS)
        affordable = int(min(100_000, _BACKGROUND_EVENTS / (1 + counts.mean())))
        if affordable < 2 * self.draws:
            return counts
        return branching.continuations(*arguments, np.ones(affordable), _CAPPED_DRAWS)

    def summaries(self, branching: Branching, sequences: np.ndarray) -> np.ndarray:
        """A row for each of the mean, the three quantiles and the capped share."""
        return np.array([self._summary(branching, sequence) for sequence in sequences.tolist()]).T

    def _summary(self, branching: Branching, sequence: int) -> tuple[float, ...]:
        if self.is_quiet[sequence]:
            return self.background_summary
        outlook, seed = self.outlook, int(self.seeds[sequence])
        span = slice(*outlook.events.offsets[sequence : sequence + 2])
        counts = branching.continuations(
            self.row[span],
            self.ages[span],
            self.classes[span],
            outlook.at[sequence],
            outlook.horizon,
            not self.shares_background,
            seed,
            draw_sizes(outlook.model, seed, self.draws, *(column[sequence] for column in self.so_far)),
            _CAPPED_DRAWS,
        )
        if self.shares_background:
            first = seed % len(self.background)
            counts += self.background.take(np.arange(first, first + len(counts)), mode="wrap")
        return self._summarise(counts)

    def _summarise(self, counts: np.ndarray) -> tuple[float, ...]:
        """A quantile is the least count that at least that share of the draws do not exceed."""
        counts = np.sort(np.minimum(counts, self.cap))
        quantiles = (counts[(percent * len(counts) - 1) // 100] for percent in (5, 50, 95))
        return counts.sum() / len(counts), *quantiles, np.count_nonzero(counts == self.cap) / len(counts)
