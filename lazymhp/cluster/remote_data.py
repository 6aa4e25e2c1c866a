"""The events of a fit or of a score, held by workers."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np
from distributed import Future

from ..analysis.evaluate import ScoreSums
from ..analysis.evidence.link_gain import BlockScores, Placebos
from ..columns.arrays import find_names
from ..events import Events
from ..files.inputs import Input
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..terms.term import TermInputs
from ..training.data_summary import DataSummary
from ..training.inspection.sampling import Sample, join_events
from ..training.inspection.term_inputs import add_term_inputs
from ..training.problem import Problem
from . import cuts, parts
from .exchange import Exchange
from .part_score import Measure, count_repeats, fitted_score, score_and_pieces, score_part
from .pool import WorkerPool
from .remote_sweeper import ClusterSweeper
from .table_files import TableFiles, check_files, list_files, needs_preprocessing


class ClusterData:
    """The `Data` of a fit on Dask. Making one cuts the table into parts, which the workers read and check."""

    def __init__(self, pool: WorkerPool, source: Input) -> None:
        self.pool = pool
        self.files: TableFiles = pool.run(lambda: self._list(source))
        offers = pool.run(self._find_cuts)
        self.cuts = cuts.choose_cuts(offers, self.files.rows, pool.threads)
        pool.keep_first(len(self.cuts) - 1)
        self._fingerprints: tuple[int | None, ...] = (None,) * len(pool.parts)
        self._fingerprints, self._gaps, self.part_events = zip(*self._each(parts.describe_part), strict=True)
        if len(pool.parts) > 1:
            pool.run(self._check_sequences)
        self._summary: DataSummary = pool.run(self._summarize)
        self._term_inputs: TermInputs | None = None

    @property
    def window_inferred(self) -> bool:
        return self.files.description["window_inferred"]

    def summary(self) -> DataSummary:
        return self._summary

    def term_inputs(self) -> TermInputs:
        if self._term_inputs is None:
            before = np.cumsum([0, *self.part_events]).tolist()
            each = self._each(parts.part_term_inputs, lambda part: (before[part], before[-1]))
            self._term_inputs = add_term_inputs(each)
        return self._term_inputs

    def sample(self, sample: Sample) -> Events:
        return join_events(self._each(parts.part_sample, lambda part: (sample,)), self._summary.entity_names)

    def diagnostics(self, has_repeats: bool) -> list[str]:
        """Diagnose the first part, which stands for all the events."""

        async def job() -> list[str]:
            found = self.pool.submit(0, parts.part_diagnostics, await self._part(0), has_repeats)
            return await self.pool.fetch(found)

        return self.pool.run(job)

    def repeats(self) -> np.ndarray:
        """Count, for each entity of the summary, the scored events that repeat it in a sequence."""
        counts = np.zeros(len(self._summary.counts), np.int64)
        for names, own in self._each(count_repeats):
            counts[find_names(names, self._summary.entity_names)] += own
        return counts

    def _each(
        self, task: Callable[..., Any], arguments: Callable[[int], tuple[Any, ...]] = lambda part: ()
    ) -> list[Any]:
        return self.pool.run(lambda: self.pool.ask_each(task, self._part, arguments))

    def prepare(self, problem: Problem) -> None:
        """Do nothing: the workers prepare their sweeps when they are first asked for one."""

    def sweeper(self, problem: Problem) -> ClusterSweeper:
        return ClusterSweeper(problem, Exchange(self.pool, self._part, problem.row_of))

    def log_likelihood(self, problem: Problem, model: Model) -> tuple[float, float]:
        scores, backgrounds = zip(*self._measure(model, problem.row_of, fitted_score), strict=True)
        return sum(scores), sum(backgrounds)

    def score(
        self, model: Model, row_of: np.ndarray, seed: int
    ) -> tuple[ScoreSums, tuple[BlockScores, BlockScores]]:
        """The sums of the model's score, and `score_with_placebos` of all parts together."""
        placebos = Placebos.of(sum(self.part_events), self.summary().n_sequences, seed)
        measure = partial(score_and_pieces, placebos=placebos)
        each, pieces, above_placebos = zip(*self._measure(model, row_of, measure), strict=True)
        sums = ScoreSums(*map(sum, zip(*each, strict=True)))
        return sums, (BlockScores.joined(pieces), BlockScores.joined(above_placebos))

    def _measure(self, model: Model, row_of: np.ndarray, measure: Measure) -> list[Any]:
        """Apply `measure` to the model on each part. `row_of` gives the model's row for each entity of the
        summary, or -1 if the model lacks it.
        """
        pool, exchange = self.pool, Exchange(self.pool, self._part, row_of)
        # A row's offspring depends on all the others, so it travels with the row.
        *tables, decays, blocks, terms = Adjacency(model).kernel_model()
        widths = [table.shape[1] for table in tables]
        shared = widths, decays, blocks, model.terms.without_rows(), terms.mode_totals

        async def job() -> list[Any]:
            segments, scores = await exchange.spread(tables), []
            for part in pool.parts:
                state = await self._part(part), await exchange.route(part)
                rest = model.time_unit, await pool.send(part, shared), pool.threads[part], segments[part]
                scores.append(pool.submit(part, score_part, *state, *rest, measure))
            return await pool.fetch(scores)

        with closing(exchange):
            return pool.run(job)

    async def _part(self, part: int) -> Future:
        async def read() -> Future:
            rows = self.cuts[part : part + 2]
            return self.pool.submit(part, parts.read_part, self.files, *rows, self._fingerprints[part])

        return await self.pool.keep("part", part, read)

    async def _list(self, source: Input) -> TableFiles:
        pool = self.pool
        files = await pool.fetch(pool.submit(0, list_files, source))
        await pool.fetch([pool.submit(part, check_files, files) for part in pool.parts])
        return files

    async def _find_cuts(self) -> list[cuts.CutOffers]:
        pool, count = self.pool, len(self.pool.parts)
        ranges = pairwise(self.files.rows * part // count for part in range(count + 1))
        offers = [pool.submit(part, cuts.offer_cuts, self.files, *rows) for part, rows in enumerate(ranges)]
        return await pool.fetch(offers)

    async def _check_sequences(self) -> None:
        """No sequence may be in two parts. Each worker compares a share of the names' hashes."""
        pool = self.pool
        held = [await self._part(part) for part in pool.parts]
        hashes = [pool.submit(part, parts.sequence_hashes, held[part], len(held)) for part in pool.parts]
        repeated = []
        for bucket in pool.parts:
            shares = [pool.submit(part, getitem, hashes[part], bucket) for part in pool.parts]
            repeated.append(pool.submit(bucket, parts.repeated_hashes, *shares))
        suspects = np.concatenate(await pool.fetch(repeated))
        if len(suspects) == 0:
            return
        # Among a billion names, two may have one hash.
        found = [pool.submit(part, parts.sequences_with_hashes, held[part], suspects) for part in pool.parts]
        name, count = Counter(name for names in await pool.fetch(found) for name in names).most_common(1)[0]
        if count > 1:
            raise needs_preprocessing(self.files.label, f"the rows of the sequence {name!r} are not together")

    async def _summarize(self) -> DataSummary:
        pool, gaps = self.pool, self._gaps
        each = [
            pool.submit(part, parts.part_summary, await self._part(part), sum(gaps[:part]), sum(gaps))
            for part in pool.parts
        ]
        return await pool.fetch(pool.submit(0, parts.add_summaries, *each))
