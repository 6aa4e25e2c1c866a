"""The events of a fit or of a score, held by workers."""

import math
from collections import Counter
from operator import getitem

import numpy as np
from distributed import Future

from ..analysis.evaluate import ScoreSums
from ..errors import LazyMHPError
from ..files.inputs import Input
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..training.census import Census
from ..training.problem import Problem
from . import parts
from .crew import Crew
from .cuts import Survey, choose_cuts, survey
from .exchange import Exchange
from .part_score import score_part
from .remote_sweeper import ClusterSweeper
from .table_files import TableFiles, check_files, list_files, needs_preprocessing


class ClusterData:
    def __init__(self, crew: Crew, source: Input) -> None:
        self.crew = crew
        self.files: TableFiles = crew.run(lambda: self._list(source))
        surveys = crew.run(self._survey)
        self.cuts = choose_cuts(surveys, self.files.rows, crew.threads)
        crew.keep_first(len(self.cuts) - 1)
        self._fingerprints: tuple[int | None, ...] = (None,) * len(crew.parts)
        self._fingerprints, self._gaps, self.part_events = zip(*crew.run(self._describe), strict=True)
        if len(crew.parts) > 1:
            crew.run(self._check_sequences)
        self._census: Census = crew.run(self._take_census)

    @property
    def window_inferred(self) -> bool:
        return self.files.description["window_inferred"]

    def census(self) -> Census:
        return self._census

    def sweeper(self, problem: Problem) -> ClusterSweeper:
        return ClusterSweeper(problem, Exchange(self.crew, self._part, problem.row_of))

    def log_likelihood(self, problem: Problem, model: Model) -> float:
        return self.score(model, problem.row_of).log_likelihood

    def score(self, model: Model, row_of: np.ndarray) -> ScoreSums:
        """`row_of` gives the model's row for each entity of the census, or -1."""
        crew, exchange = self.crew, Exchange(self.crew, self._part, row_of)
        # A row's offspring depends on all the others, so it travels with the row.
        *tables, decays, blocks = Adjacency(model).process()

        async def job() -> list[ScoreSums]:
            segments, scores = await exchange.spread(tables), []
            for part in crew.parts:
                held = await self._part(part), await exchange.route(part), model.time_unit, [decays, blocks]
                scores.append(crew.submit(part, score_part, *held, crew.threads[part], segments[part]))
            return await crew.fetch(scores)

        try:
            value, observed_time, events = (sum(column) for column in zip(*crew.run(job), strict=True))
        finally:
            exchange.close()
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(value - observed_time * model.base_rate.sum())
        if not math.isfinite(value):
            raise LazyMHPError(
                f"{self.files.label}: the likelihood overflows. Check the model's weights and time unit."
            )
        return ScoreSums(value, observed_time, events)

    async def _part(self, part: int) -> Future:
        async def read() -> Future:
            rows = self.cuts[part : part + 2]
            return self.crew.submit(part, parts.read_part, self.files, *rows, self._fingerprints[part])

        return await self.crew.keep("part", part, read)

    async def _list(self, source: Input) -> TableFiles:
        crew = self.crew
        files = await crew.fetch(crew.submit(0, list_files, source))
        await crew.fetch([crew.submit(part, check_files, files) for part in crew.parts])
        return files

    async def _survey(self) -> list[Survey]:
        crew, count = self.crew, len(self.crew.parts)
        bounds = [self.files.rows * part // count for part in range(count + 1)]
        return await crew.fetch(
            [crew.submit(part, survey, self.files, *bounds[part : part + 2]) for part in crew.parts]
        )

    async def _describe(self) -> list[tuple[int, int, int]]:
        crew = self.crew
        return await crew.fetch(
            [crew.submit(part, parts.describe_part, await self._part(part)) for part in crew.parts]
        )

    async def _check_sequences(self) -> None:
        """No sequence may be in two parts. Each worker compares a share of the names' hashes."""
        crew = self.crew
        held = [await self._part(part) for part in crew.parts]
        hashes = [crew.submit(part, parts.sequence_hashes, held[part], len(held)) for part in crew.parts]
        repeated = []
        for bucket in crew.parts:
            shares = [crew.submit(part, getitem, hashes[part], bucket) for part in crew.parts]
            repeated.append(crew.submit(bucket, parts.repeated_hashes, *shares))
        suspects = np.concatenate(await crew.fetch(repeated))
        if len(suspects) == 0:
            return
        # Among a billion names, two may have one hash.
        found = [crew.submit(part, parts.sequences_with_hashes, held[part], suspects) for part in crew.parts]
        name, count = Counter(name for names in await crew.fetch(found) for name in names).most_common(1)[0]
        if count > 1:
            raise needs_preprocessing(self.files.label, f"the rows of the sequence {name!r} are not together")

    async def _take_census(self) -> Census:
        crew, gaps = self.crew, self._gaps
        each = [
            crew.submit(part, parts.part_census, await self._part(part), sum(gaps[:part]), sum(gaps))
            for part in crew.parts
        ]
        return await crew.fetch(crew.submit(0, parts.add_censuses, *each))
