"""What stays fixed during a fit, and the way from the solver's tables back to a `Model`."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..columns.arrays import hash_names, reorder_names, stable_order
from ..columns.checks import altered, unchecked
from ..errors import SettingError
from ..model import Model, even_blocks
from ..spelling import flag
from ..terms.combination import TERM_CLASSES, Terms
from ..terms.roles.target_multiplier import Frailty
from ..terms.term import TermInputs
from .data_summary import DataSummary
from .parameters import LINE, Parameters, Shape, Tables, round_up, row_ranges, zeros
from .settings import Settings

BASE_RATE_PRIOR = 0.3  # pseudo-events for each base rate, on average, at --prior-strength 1
_DECAY_RANGE = (1e-20, 1e20)  # in the problem's unit: what float32 kernels can work with
_ONE_TIMESCALE_REACH = 100  # bounds a single timescale's mean delay, in longest reaches: it is flat by then
_WARM_UP_ENTITIES = 100  # up to these, few entities share a factor, and the warm-up is left out


class Inheritance(NamedTuple):
    """What a warm start adds to the data and the settings."""

    absent_names: pa.Array  # entities that have no event now, and keep a row
    factor_timescale: np.ndarray
    time_unit: str | None


class Problem:
    """All that stays fixed during a fit: the rows, the time unit, the priors' shares, and the first terms.

    Rows are the entities from the most active down, so that the busiest share pages and cache lines. Time is
    counted in `unit`, the observed time per event, so that the data's unit does not change the numbers.
    """

    def __init__(
        self,
        summary: DataSummary,
        settings: Settings,
        threads: int,
        inheritance: Inheritance | None = None,
        term_inputs: TermInputs | None = None,
    ) -> None:
        """Set up a fit. `inheritance` makes it a warm start, and `term_inputs` is needed for terms."""
        summary.check()
        self.summary, self.settings, self.threads = summary, settings, threads
        self.choice: dict[str, Any] | None = None
        self.is_warm = inheritance is not None  # the factors must then keep their order and meaning
        names, counts, self.time_unit = summary.entity_names, summary.counts, summary.time_unit
        blocks = even_blocks(settings.dim, settings.timescales)
        if inheritance is not None:
            names = pa.concat_arrays([names, inheritance.absent_names.cast(names.type)])
            counts = np.pad(counts, (0, len(inheritance.absent_names)))
            blocks, self.time_unit = inheritance.factor_timescale, self.time_unit or inheritance.time_unit
        self.shape = Shape(blocks, settings.timescales)
        self.entities, self.events = len(counts), summary.events
        self.unit = summary.observed_time / self.events
        self.scaled_time = float(self.events)  # T, in that unit
        order = stable_order(2**31 - 1 - np.minimum(counts, 2**31 - 1))
        self._names, self._counts = names, counts
        self._rows = row_of = np.empty(self.entities, np.int32)
        row_of[order] = np.arange(self.entities)
        self.row_of = row_of[: len(summary.counts)]  # for each entity of the summary
        self.row_ranges = row_ranges(self.entities, threads)

        self.share = zeros(round_up(self.entities, LINE))  # p
        self.share[: self.entities] = (counts[order] + 1) / (self.events + self.entities)
        share = self.share[: self.entities].astype(np.float64)
        self.share_entropy = -float(np.sum(share * np.log(share)))

        self.fixed_decays = fixed = None if settings.decay is None else np.array(settings.decay) * self.unit
        if fixed is not None and (np.clip(fixed, *_DECAY_RANGE) != fixed).any():
            raise SettingError(
                f"{flag('decay')} is out of all proportion to the times in {summary.source}. "
                "It is 1 / mean delay, in the data's own unit."
            )
        # A kernel far longer than any window is flat, and only its height can be told from the data.
        # An unneeded timescale would drift there, and weights that no window shows would pass for findings.
        longest_delay = summary.longest_reach * (_ONE_TIMESCALE_REACH if settings.timescales == 1 else 1)
        slowest = self.unit / longest_delay if longest_delay else _DECAY_RANGE[0]
        self.decay_range = (float(np.clip(slowest, *_DECAY_RANGE)), _DECAY_RANGE[1])
        self.term_inputs, entities, timescales = term_inputs, self.entities, settings.timescales
        first: dict[str, Any] = {
            name: TERM_CLASSES[name].initial(term_inputs, entities, timescales)
            for name in settings.term_names
            if term_inputs
        }
        self.terms = Terms(**first)  # as a fit starts them

    @cached_property
    def entity_names(self) -> pa.Array:
        """The name of each row's entity. A fit needs them only at its end."""
        order = np.empty(self.entities, np.int64)
        order[self._rows] = np.arange(self.entities)
        return reorder_names(self._names, order)

    @cached_property
    def counts(self) -> np.ndarray:
        """The scored events of each row."""
        return np.sort(self._counts)[::-1].copy()

    def name_keys(self, seed: int) -> np.ndarray:
        """Hash each row's name with the seed, so that a random start does not depend on the order."""
        keys = np.empty(self.entities, np.uint64)
        keys[self._rows] = hash_names(self._names, seed)
        return keys

    @property
    def has_terms(self) -> bool:
        return bool(self.terms) or self.settings.level != 1

    @property
    def values_per_event(self) -> float:
        """The size of u and v per event. The larger it is, the sooner further epochs fit only noise."""
        return 2 * self.shape.dim * self.entities / self.events

    @property
    def has_warm_up(self) -> bool:
        """Whether EM begins by blending u and v, which pays where many entities must share a factor."""
        settings = self.settings
        is_accelerated = settings.solver == "em" and settings.momentum and settings.level > 0
        return (
            is_accelerated and not self.is_warm and self.entities > max(2 * settings.dim, _WARM_UP_ENTITIES)
        )

    def exposed_time(self, sweep: Any) -> float:
        """Return the exposure T of the base rates: the windows' lengths, weighted by their frailties."""
        if self.terms.all_of(Frailty):
            return float(sweep.statistics.exposed_time) / self.unit
        return self.scaled_time

    def used(self, tables: Tables) -> Tables:
        return tables.used(self.shape, self.entities)

    def view(self, parameters: Parameters) -> Model:
        """Return a model in the data's unit that shares the solver's factors, padding included."""
        own, rows, window = self.used(parameters), slice(self.entities), self.summary.window
        return unchecked(
            Model,
            entity_names=self.entity_names,
            base_rate=own.base_rate.astype(np.float64) / self.unit,
            self_excitation=own.self_excitation.astype(np.float64) * (not parameters.terms.risk_set),
            susceptibility=parameters.susceptibility[rows],
            influence=parameters.influence[rows],
            decays=parameters.decays / self.unit,
            factor_timescale=np.pad(
                self.shape.factor_timescale, (0, self.shape.stride - self.shape.dim), "edge"
            ),
            time_unit=self.time_unit,
            metadata={"data": {"window": window and list(window)}},
            terms=parameters.terms,
        )

    def to_model(self, parameters: Parameters) -> Model:
        """Copy the parameters into a model, scaled so that each factor's susceptibilities add up to 1."""
        model, own = self.view(parameters), self.used(parameters)
        totals = np.einsum("xf->f", own.susceptibility, dtype=np.float64).astype(np.float32)
        return altered(
            model,
            susceptibility=np.divide(own.susceptibility, totals, out=zeros(own.susceptibility.shape)),
            influence=np.multiply(
                own.influence, totals * (self.settings.level > 0), out=zeros(own.influence.shape)
            ),
            decays=np.array(self.settings.decay or model.decays),
            factor_timescale=self.shape.factor_timescale,
            event_counts=self.counts,
            metadata={"observed_time": self.summary.observed_time},
        )
