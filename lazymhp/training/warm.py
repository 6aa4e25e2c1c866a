"""Starting a fit from an earlier model."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..columns.arrays import find_names, hash_names, take_names
from ..errors import LazyMHPError, SettingError, warn
from ..files.inputs import PathLike, open_input
from ..files.model_file import read_model
from ..kernels import sweep as kernel
from ..model import Model, entity_tables, recorded
from ..spelling import flag
from ..system.units import plural, unit_ratio
from .data_summary import DataSummary
from .parameters import Parameters, new_parameters
from .problem import Inheritance, Problem
from .settings import Settings, make_settings, parse_decays
from .start import START_BACKGROUND, START_REPEATS, first_decays, random_start, with_terms

_FAR_LESS = 0.5  # warn if the data has less than this share of the events that the model saw
_LEAST_OF_PRIOR = 1e-6  # steps are multiplicative, so a zero would take too long to grow
# A factor that triggers less than this part of an even share of the events is started anew.
_DEAD_SHARE = 1e-3
_SEED_EVENTS = 0.05  # few, so that a new factor takes only what the others explain badly
_FADED = 5.0  # mean delays, after which under 1% of a kernel is left
_VALUES_AT_ONCE = 1 << 18  # bounds the temporary copies of the tables


class WarmStart:
    """An earlier model as the start of one fit. `take_parameters` releases the model, to free its memory."""

    def __init__(self, model: Model | PathLike, *, drop_absent: bool = False) -> None:
        self.label = "the initial model"
        if not isinstance(model, Model):
            with open_input(model) as source:
                self.label, model = source.label, read_model(source)
        self.model, self.drop_absent, self.metadata = model, drop_absent, model.metadata
        self.record = {"fingerprint": _fingerprint(model), "drop_absent": drop_absent}

    def settings(self, **chosen: Any) -> Settings:
        """As `make_settings`, with the dimension and the timescales of the model."""
        shape = {"dim": self.model.dim, "timescales": self.model.timescales}
        if shape["timescales"] > shape["dim"]:
            raise LazyMHPError(
                f"{self.label}: it has more decays than factors, and training needs a factor for each. "
                f"Add factors to it (zeros will do), or train without {flag('init')}."
            )
        for name, value in shape.items():
            if chosen.get(name) not in (None, value):
                raise SettingError(
                    f"{flag(name, chosen[name])} contradicts {self.label}, which has {flag(name, value)}. "
                    f"Leave it out, or train without {flag('init')}."
                )
        if chosen.get("decay") is not None and len(parse_decays(chosen["decay"])) != shape["timescales"]:
            raise SettingError(
                f"{flag('decay')} contradicts {self.label}, which has "
                f"{plural(shape['timescales'], 'timescale')}. Give one decay for each, or train without "
                f"{flag('init')}."
            )
        if chosen.get("terms") is None:
            inherited = self._term_settings()
            chosen |= {name: value for name, value in inherited.items() if chosen.get(name) is None}
        return make_settings(**chosen | shape)

    def _term_settings(self) -> dict[str, Any]:
        """A model with terms hands them on, with the settings that were chosen to go with them."""
        names = ("prior_strength", "factor_level", "pair_price", "pair_echo")
        found = {name: recorded(self.metadata, "settings", name) for name in names}
        has_terms = self.model.terms or found["factor_level"] is not None
        return found | {"terms": list(self.model.terms)} if has_terms else {}

    def origins(self, summary: DataSummary) -> list[Any]:
        """The starts whose checkpoints continue this one.

        `--init M -o M --max-time T` replaces M with the model so far. Its checkpoint has the start of that.
        """
        is_same_data = (
            recorded(self.metadata, "data", "fingerprint", kind=str) == f"{summary.fingerprint:016x}"
        )
        is_unfinished = is_same_data and self.metadata.get("stopped") == "max-time"
        return [self.record, self.metadata.get("init")] if is_unfinished else [self.record]

    def inheritance(self, summary: DataSummary) -> Inheritance:
        """Return what the fit keeps of the model's layout: absent entities, blocks and time unit."""
        model = self.model
        is_absent = find_names(model.entity_names, summary.entity_names) < 0
        self._warn_of_mismatch(summary, bool(is_absent.all()))
        kept = np.flatnonzero(is_absent & (not self.drop_absent))
        return Inheritance(take_names(model.entity_names, kept), model.factor_timescale, model.time_unit)

    def _warn_of_mismatch(self, summary: DataSummary, shares_no_entity: bool) -> None:
        model = self.model
        seen = 0 if model.event_counts is None else int(model.event_counts.sum())
        if shares_no_entity:
            warn(
                f"{summary.source} has none of the entities of {self.label}, which is then no help as a "
                "start. Check that both come from the same data."
            )
        if summary.events < _FAR_LESS * seen:
            warn(
                f"{summary.source} has {plural(summary.events, 'event')}, far fewer than the {seen:,} that "
                f"{self.label} saw. {flag('init')} is only a start: the new model fits these events alone, "
                "and forgets the rest. To update a model, train on the old events and the new together."
            )
        if (model.time_unit is None) != (summary.time_unit is None):
            warn(
                f"only one of {summary.source} and {self.label} names its time unit, so both are taken to be "
                f"in {model.time_unit or summary.time_unit}."
            )

    def take_parameters(self, problem: Problem) -> Parameters:
        """Convert the model to the problem's rows and time unit, and fill in what it lacks. Call this only
        once.
        """
        model = self.model
        del self.model
        start = new_parameters(problem.shape, problem.entities)
        old_rows = find_names(problem.entity_names, model.entity_names)
        unit = problem.unit * unit_ratio(problem.time_unit, model.time_unit)
        with np.errstate(over="ignore"):  # a model written by hand may have any scale
            start.decays = _inherited_decays(problem, model.decays * unit)
            _copy_known(start, model, old_rows, unit)
        old = model.terms.each(lambda term: term.in_unit(problem.unit / unit))
        terms = problem.terms.each(
            lambda new: new.warm_started(own, old_rows) if (own := getattr(old, new.name)) else new
        )
        del model
        _complete(start, problem, is_new=old_rows < 0)
        if terms.links and old.links and problem.settings.level > 0:  # the second stage turns them down again
            start.influence /= np.float32(problem.settings.level)
        return with_terms(start, terms)


def _complete(start: Parameters, problem: Problem, is_new: np.ndarray) -> None:
    """Fill in what the model did not have: new entities, zeros and dead factors."""
    rows, known = slice(problem.entities), max(1, int(np.count_nonzero(~is_new)))
    share, everyone = problem.share[rows], np.ones(problem.entities, np.float32)
    base_rate, s, u, v = problem.used(start).arrays()
    base_rate = base_rate[:, None]
    mean_effect, is_dead = _factor_effects(u, v, problem, known)
    if not base_rate.any():
        base_rate[:, 0] = START_BACKGROUND * share
    s[:, ~s.any(axis=0)] = START_REPEATS / problem.shape.timescales
    _apply_prior(base_rate, is_new, share, base_rate.sum(axis=0, dtype=np.float64))
    _apply_prior(s, is_new, everyone, s.sum(axis=0, dtype=np.float64) / known)
    _apply_prior(u, is_new, share, np.ones(problem.shape.dim))
    _apply_prior(v, is_new, everyone, mean_effect)
    if is_dead.any():
        seeds, dead = random_start(problem), np.flatnonzero(is_dead)
        strongest = np.inf if is_dead.all() else _SEED_EVENTS / problem.shape.dim
        for part in _row_chunks(u):
            u[part, dead] = seeds.susceptibility[part, dead]
            v[part, dead] = np.minimum(seeds.influence[part, dead], strongest)


def _row_chunks(table: np.ndarray, rows: int | None = None) -> Iterator[slice]:
    rows, step = len(table) if rows is None else rows, max(1, _VALUES_AT_ONCE // table.shape[1])
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def _inherited_decays(problem: Problem, decays: np.ndarray) -> np.ndarray:
    if problem.fixed_decays is not None:
        return problem.fixed_decays.copy()
    if len(problem.summary.gaps):
        # A kernel that has faded before any next event gets no gradient, and would stay as it is.
        has_faded = decays * problem.summary.gaps.min() / problem.unit > _FADED
        decays = np.where(has_faded, first_decays(problem), decays)
    return np.clip(decays, *problem.decay_range)


def _copy_known(start: Parameters, model: Model, old_rows: np.ndarray, unit: float) -> None:
    """Copy the rows of the entities that the model has, as u / û and v · û, which leaves their links
    unchanged.
    """
    greatest = kernel.PARAMETER_RANGE[1]
    known = np.flatnonzero(old_rows >= 0)
    old = old_rows[known]
    start.base_rate[known] = np.minimum(model.base_rate[old] * unit, greatest)
    start.self_excitation[known] = np.minimum(model.self_excitation[old], greatest)
    u, v = model.susceptibility, model.influence
    totals = np.zeros(model.dim)
    for part in _row_chunks(u, len(known)):
        totals += u[old[part]].sum(axis=0, dtype=np.float64)
    totals = np.minimum(totals, np.finfo(float).max)
    for part in _row_chunks(u, len(known)):
        start.susceptibility[known[part], : model.dim] = u[old[part]] / np.where(totals > 0, totals, 1)
        start.influence[known[part], : model.dim] = np.minimum(v[old[part]] * totals, greatest)


def _factor_effects(u: np.ndarray, v: np.ndarray, problem: Problem, known: int) -> tuple[np.ndarray, ...]:
    """What one event triggers through each factor on average, and which factors are of no use.

    The effect is v · (1 − u), since v alone can be huge for an entity that owns the factor.
    """
    effect, triggered, signature = np.zeros((3, problem.shape.dim))
    rng = np.random.default_rng(0)
    for part in _row_chunks(u):
        effects = v[part] * (1 - u[part].astype(np.float64))
        effect += effects.sum(axis=0)
        triggered += (effects * problem.counts[part, None]).sum(axis=0)
        signature += ((u[part] + effects) * rng.random((len(effects), 1))).sum(axis=0)
    # Equal factors get equal steps, and would never part.
    pairs = np.column_stack([problem.shape.factor_timescale, signature])
    is_copy = np.ones(problem.shape.dim, bool)
    is_copy[np.unique(pairs, axis=0, return_index=True)[1]] = False
    is_idle = triggered < min(1.0, _DEAD_SHARE * problem.events / problem.shape.dim)
    return effect / known, is_idle | is_copy


def _apply_prior(table: np.ndarray, is_new: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """New rows become the prior's centre, the product of the two vectors. Old rows are lifted off zero."""
    weights = by_row * np.where(is_new, np.float32(1), np.float32(_LEAST_OF_PRIOR))
    for part in _row_chunks(table):
        least = weights[part, None] * by_column.astype(np.float32)
        table[part] = np.maximum(table[part], least).clip(*kernel.PARAMETER_RANGE)


def _fingerprint(model: Model) -> str:
    checksum = zlib.crc32(str(model.time_unit).encode())
    layout = hash_names(model.entity_names, 0), model.decays, model.factor_timescale
    for array in (*layout, *entity_tables(model).values(), *model.terms.state("").values()):
        checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return f"{checksum:08x}"
