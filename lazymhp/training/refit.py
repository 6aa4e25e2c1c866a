"""Fitting a model again, with its own settings, to resamples of its events."""

import warnings
from dataclasses import replace

import numpy as np

from ..columns.checks import altered
from ..errors import LazyMHPWarning
from ..events import Events
from ..model import FACTOR_TABLES, Model, recorded
from .fit import fit
from .inspection.term_inputs import find_term_inputs
from .local_data import LocalData
from .loop import Progress, Solver
from .settings import Settings
from .tuning.link_search import JOINT_LEVEL
from .warm import WarmStart

# A refit that stops early stays near its start, and makes an interval too narrow. A parameter that is one
# standard error from its optimum costs half a nat, however many events there are.
_LEAST_GAIN = 0.1  # nats in an epoch, over all events
_LEAST_TOL = 1e-6  # nats per event and epoch: float32 sweeps cannot tell much less
_MOST_EPOCHS = 300
_FALLING_EPOCHS = 4  # in a row; fewer can follow a poor start


class Refitter:
    """Fits a model's settings to convergence, from a warm start, without a search or held-out events.

    The terms' bins and periods are laid out once, from `events`, so that all refits have the same.
    """

    def __init__(self, model: Model, events: Events, threads: int) -> None:
        self.model, self.threads = _with_a_factor_for_each_timescale(model), threads
        self.settings = _converging_settings(self.model, int(np.count_nonzero(events.scored())))
        self.term_inputs = find_term_inputs(events) if model.terms else None

    def fitted(self, events: Events) -> Model:
        """Fit these events, starting from the model. The fit's warnings are not shown."""
        data, init = LocalData(events, self.threads, self.term_inputs), WarmStart(self.model)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LazyMHPWarning)  # they would be of a fit that the user never sees
            return fit(data, self.settings, self.threads, [_has_peaked], init=init)


def _converging_settings(model: Model, events: int) -> Settings:
    """The model's settings, but with EM run to a tight tolerance. All solvers have the same objective.

    Factors that the model has turned down and held are fitted freely. Holding them trades bias for better
    predictions, and no resample would show that bias.
    """
    has_fixed_decays = recorded(model.metadata, "settings", "decay", kind=list | tuple)
    settings = WarmStart(model).settings(
        decay=model.decays if has_fixed_decays else None,
        prior_strength=recorded(model.metadata, "settings", "prior_strength"),
        seed=recorded(model.metadata, "settings", "seed", kind=int),
        tol=max(_LEAST_GAIN / events, _LEAST_TOL),
        epochs=_MOST_EPOCHS,
    )
    if not settings.has_links:
        return settings if settings.level == 0 else replace(settings, factor_level=None)
    return replace(settings, factor_level=JOINT_LEVEL if model.influence.any() else 0.0)


def _has_peaked(progress: Progress, solver: Solver) -> bool:
    """End a stage whose objective falls, as it can when two background terms correct the same error."""
    steps = np.diff([score.objective for score in progress.scores[-_FALLING_EPOCHS - 1 :]])
    return len(steps) == _FALLING_EPOCHS and steps.max() <= 0 and not solver.goes_on()


def _with_a_factor_for_each_timescale(model: Model) -> Model:
    """Add the factors of zeros that training needs and a model built by hand may lack."""
    lacking = np.setdiff1d(np.arange(model.timescales), model.factor_timescale)
    if len(lacking) == 0:
        return model
    places = np.searchsorted(model.factor_timescale, lacking)
    tables = {name: np.insert(getattr(model, name), places, 0, axis=1) for name in FACTOR_TABLES}
    return altered(model, factor_timescale=np.insert(model.factor_timescale, places, lacking), **tables)
