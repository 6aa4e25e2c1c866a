"""Which terms go together in a search, and settings with other terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...terms.combination import TERM_CLASSES
from ...terms.roles.background import Background
from ...terms.roles.links import SparseLinks
from ...terms.roles.source_multiplier import SourceMultiplier
from ...terms.roles.target_multiplier import Frailty, RiskSet
from ...terms.term import Term
from ..settings import LINK_TERM, Settings

# The order in which terms are dropped. What may only stand in for a later role comes first.
_ROLES = (SparseLinks, SourceMultiplier, Frailty, Background, RiskSet, Term)
# A model has at most one term in each of these, and on each background axis.
_SINGLE_ROLES = (SparseLinks, Frailty, RiskSet)


def role_of(name: str) -> type[Term]:
    return next(role for role in _ROLES if issubclass(TERM_CLASSES[name], role))


def compares_sequences(settings: Settings) -> bool:
    return any(TERM_CLASSES[name].compares_sequences for name in settings.term_names)


def place_in_dropping(name: str) -> tuple[int, bool]:
    """Where all sequences begin together their age stands in for the calendar, so it goes first."""
    return _ROLES.index(role_of(name)), not TERM_CLASSES[name].compares_sequences


def competitors(name: str, others: Iterable[str]) -> set[str]:
    """Those of the other terms that cannot be in one model with this one."""
    axis, is_single = getattr(TERM_CLASSES[name], "axis", None), role_of(name) in _SINGLE_ROLES
    alike = (other for other in others if role_of(other) is role_of(name))
    return {
        other for other in alike if is_single or (axis and axis == getattr(TERM_CLASSES[other], "axis", None))
    }


def with_terms(settings: Settings, names: Iterable[str]) -> Settings:
    return replace(settings, terms=",".join(names) or "none")


def without_term(settings: Settings, name: str) -> Settings:
    """The settings without one term, and without the options that only it uses."""
    settings = with_terms(settings, set(settings.term_names) - {name})
    if name != LINK_TERM:
        return settings
    is_joint = settings.level > 0 and not settings.holds_factors
    level = None if is_joint else settings.factor_level
    return replace(settings, pair_price=None, pair_echo=None, factor_level=level)
