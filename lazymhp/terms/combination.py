"""The terms of one model, by name and by role."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
import pyarrow as pa

from ..columns.checks import Invalid
from ..events import Events
from .age import Age
from .backgrounds import BackgroundProduct
from .clock import Clock
from .marks import Marks
from .once import Once
from .pairs import Pairs
from .place import Place
from .roles.background import Background
from .roles.links import SparseLinks
from .roles.source_multiplier import SourceMultiplier
from .roles.target_multiplier import NO_FRAILTY, Frailty, RiskSet
from .sizes import Sizes
from .term import MStepInputs, SufficientStatistics, Term
from .topics import Topics

Role = TypeVar("Role", bound=Term)


@dataclass(frozen=True, repr=False)
class Terms:
    """A field for each term that exists, which is None if the model lacks it. Iterating gives the names
    present.
    """

    clock: Clock | None = None
    sizes: Sizes | None = None
    place: Place | None = None
    marks: Marks | None = None
    once: Once | None = None
    pairs: Pairs | None = None
    age: Age | None = None
    topics: Topics | None = None

    def present(self) -> dict[str, Term]:
        return {name: term for name in TERM_CLASSES if (term := getattr(self, name)) is not None}

    def __iter__(self) -> Iterator[str]:
        return iter(self.present())

    def __len__(self) -> int:
        return len(self.present())

    def __repr__(self) -> str:
        return f"Terms({', '.join(self)})"

    def all_of(self, role: type[Role]) -> list[Role]:
        return [term for term in self.present().values() if isinstance(term, role)]

    def one_of(self, role: type[Role]) -> Role | None:
        """The term in a role that only one can play, or None."""
        if len(found := self.all_of(role)) > 1:
            raise Invalid(f"the terms `{found[0].name}` and `{found[1].name}` cannot be combined")
        return found[0] if found else None

    @property
    def backgrounds(self) -> BackgroundProduct:
        """It is false if there is no background term."""
        return BackgroundProduct.of(self.all_of(Background))

    @property
    def frailty(self) -> Frailty:
        return self.one_of(Frailty) or NO_FRAILTY

    @property
    def risk_set(self) -> RiskSet | None:
        """Present if an entity acts at most once in a sequence."""
        return self.one_of(RiskSet)

    @property
    def links(self) -> SparseLinks | None:
        return self.one_of(SparseLinks)

    def each(self, change: Callable[[Any], Any], role: type[Term] = Term) -> Terms:
        """The terms with `change` applied to each that has this role. It removes one by returning None."""
        return replace(self, **{term.name: change(term) for term in self.all_of(role)})

    def with_term(self, term: Term | None) -> Terms:
        return self if term is None or not term.name else replace(self, **{term.name: term})  # type: ignore[arg-type]

    def without(self, role: type[Term]) -> Terms:
        return self.each(lambda term: None, role)

    def without_rows(self) -> Terms:
        """The terms for a worker, which gets the background's mix with the rows of its own entities."""
        return self.each(lambda term: term.with_rows(np.arange(0)), Background)

    def m_step(self, inputs: MStepInputs, fixed: type[Term] | tuple[type[Term], ...] = ()) -> Terms:
        """The terms after one step of EM, but for those in the `fixed` roles."""
        terms = self.each(lambda term: term if isinstance(term, fixed) else term.m_step(inputs))
        if backgrounds := self.backgrounds:
            mixes = backgrounds.new_mixes(inputs)
            terms = terms.each(lambda term: term.with_mix(mixes[term.name]), Background)
        return terms

    def groups(self, names: pa.Array, base_rate: np.ndarray) -> dict[str, list[dict[str, Any]]]:
        """`Term.groups` of each term that has found some."""
        return {
            name: found for name, term in self.present().items() if (found := term.groups(names, base_rate))
        }

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        return {key: array for term in self.present().values() for key, array in term.state(prefix).items()}

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Terms:
        return self.each(lambda term: term.restored(state, prefix))

    @property
    def can_explode(self) -> bool:
        """Whether a large frailty or multiplier can make a sequence explode, whatever the spectral radius."""
        return bool(self.all_of(Frailty) or self.all_of(SourceMultiplier)) and not self.risk_set

    @property
    def reads_whole_past(self) -> bool:
        """Whether an event can matter after its kernel has faded: for who may act, a count, or the age."""
        rules = (term.class_rule() for term in self.all_of(SourceMultiplier))
        counts_events = any(rule.covariate == "earlier_events" for rule in rules)
        return bool(self.risk_set or counts_events or self.backgrounds.terms[1])

    @property
    def class_counts(self) -> dict[str, int]:
        """Each source multiplier's number of classes. A *combined class* has a digit for each, in order."""
        return {term.name: len(term.multipliers) for term in self.all_of(SourceMultiplier)}

    def multipliers(self, timescales: int) -> np.ndarray:
        """Combined classes × timescales: e, the product of all source multipliers."""
        product = np.ones((1, timescales))
        for term in self.all_of(SourceMultiplier):
            product = (product[:, None] * term.multipliers).reshape(-1, timescales)
        return product

    def classes_of(self, events: Events) -> np.ndarray:
        """The combined class of each event, as int32."""
        classes = np.zeros(events.n_events, np.int32)
        for term in self.all_of(SourceMultiplier):
            classes *= len(term.multipliers)
            classes += term.classes_of(events)
        return classes

    def simulated_fields(self, random: np.random.Generator, classes: np.ndarray) -> dict[str, Any]:
        """The further fields of `Events` for simulated events of these combined classes."""
        found: dict[str, Any] = {}
        for term in reversed(self.all_of(SourceMultiplier)):
            classes, own = np.divmod(classes, len(term.multipliers))
            found |= term.simulated_fields(random, own)
        return found

    def normalised(
        self, statistics: SufficientStatistics, timescales: int
    ) -> tuple[Terms, np.ndarray, np.ndarray]:
        """The terms scaled to average 1 in training, so that μ and A + S keep their meaning.

        Also returns the factors that must be moved into each entity's μ, and into each timescale's A_k.
        """
        terms, base_scale, scale = self, np.ones(1, np.float32), np.ones(timescales)
        for background in self.all_of(Background):
            background, factors = background.normalised(statistics)
            terms, base_scale = terms.with_term(background), base_scale * factors
        weights = statistics.events  # each multiplier is averaged over events weighted by those before it
        for term in self.all_of(SourceMultiplier):
            counts = term.marginal(weights, self.class_counts)
            means = np.sum(counts * term.multipliers, axis=0) / counts.sum(axis=0)
            terms, scale = (
                terms.with_term(term := replace(term, multipliers=term.multipliers / means)),
                scale * means,
            )
            shape = [count if name == term.name else 1 for name, count in self.class_counts.items()]
            weights = weights.reshape(*self.class_counts.values(), -1) * term.multipliers.reshape(*shape, -1)
        terms = terms.each(lambda links: replace(links, weights=links.weights * scale), SparseLinks)
        return terms, base_scale, scale


TERM_CLASSES: dict[str, type[Term]] = {
    name: get_args(hint)[0] for name, hint in get_type_hints(Terms).items()
}
NO_TERMS = Terms()
