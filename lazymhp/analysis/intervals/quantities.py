"""The figures that get an interval, measured alike on a model and on its refits."""

from typing import NamedTuple

import numpy as np

from ...model import Model
from ...scoring.alignment import Aligned
from ...scoring.likelihood import score_model
from ...terms.roles.source_multiplier import SourceMultiplier
from ..links.branching_ratio import branching_ratio, triggered_by_timescale
from ..shares import delay_shares, describe_delay, triggered_share


class Quantity(NamedTuple):
    name: str
    is_scale: bool = False  # its errors are relative, so its interval is made for the logarithm
    most: float = np.inf


class Quantities:
    """The figures of one model. `measured` gives their values, in the order of `listed`.

    A source multiplier has one for each of its classes that occurs among the `aligned` events.
    """

    def __init__(self, model: Model, aligned: Aligned) -> None:
        self.events, self.terms = aligned.events, model.terms.all_of(SourceMultiplier)
        self.classes = [term.classes_of(self.events) for term in self.terms]
        self.listed = [
            Quantity("branching_ratio"),
            Quantity("median_delay", is_scale=True),
            Quantity("triggered_share", most=1.0),
        ]
        for term, classes in zip(self.terms, self.classes, strict=True):
            names = term.class_names()
            self.listed += [Quantity(f"multiplier: {names[c]}", is_scale=True) for c in np.unique(classes)]

    def measured(self, model: Model, aligned: Aligned, threads: int) -> np.ndarray:
        """The values for the model or a refit of it. `aligned` has the events to which that was fitted."""
        shares = _timescale_shares(model, aligned, threads)
        values = [
            branching_ratio(model, aligned, threads),
            describe_delay(model.decays, shares.tolist())["median_delay"],
            _triggered_share(model, aligned, threads),
        ]
        for term, classes in zip(model.terms.all_of(SourceMultiplier), self.classes, strict=True):
            values += self._multipliers(term, classes, shares).tolist()
        return np.array(values)

    def least_variances(self, values: np.ndarray) -> list[float]:
        """For each quantity, the variance that its logarithm would have if every parent were known.

        For a class with m of all M children it is (1 − m / M) / (m + the prior's pseudo-children). Resampling
        misses this noise if the class's events are in a few sequences. The other quantities get 0.
        """
        _, _, share, *multipliers = values
        variances, remaining = [0.0] * (len(values) - len(multipliers)), iter(multipliers)
        for term, classes in zip(self.terms, self.classes, strict=True):
            sizes = np.unique(classes, return_counts=True)[1]
            parts = np.array([size * next(remaining) for size in sizes])
            variances += ((1 - parts / parts.sum()) / (share * parts + term.prior_count)).tolist()
        return variances

    def _multipliers(self, term: SourceMultiplier, classes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """For each of the original `classes`, the mean of Σ_k share_k · e[j,k] over its events j.

        Going through the events compares like with like, even if a refit has laid its classes out anew.
        """
        counts = np.bincount(classes)
        totals = np.bincount(classes, (term.multipliers @ shares)[term.classes_of(self.events)])
        return totals[counts > 0] / counts[counts > 0]


def _timescale_shares(model: Model, aligned: Aligned, threads: int) -> np.ndarray:
    """Each timescale's part of the triggered events, as `info` gives it, or else as the events show it."""
    if model.timescales == 1:
        return np.ones(1)
    parts = np.array(delay_shares(model) or triggered_by_timescale(model, aligned, threads))
    return parts / parts.sum() if parts.any() else np.full(model.timescales, 1 / model.timescales)


def _triggered_share(model: Model, aligned: Aligned, threads: int) -> float:
    """The share as `info` gives it, or else as the events show it."""
    if (share := triggered_share(model)) is not None:
        return share
    background = score_model(model, aligned.events, aligned.rows, threads).background_events
    return max(0.0, 1 - background / int(np.count_nonzero(aligned.events.scored())))
