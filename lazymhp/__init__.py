"""Learn who influences whom from timestamped events, with lazy multivariate Hawkes processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import kernels as _kernels  # noqa: F401 (threadpoolctl can only limit an OpenMP that is loaded)

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .analysis.attribute import attribute as attribute
    from .analysis.embeddings.export import export_embeddings as export_embeddings
    from .analysis.embeddings.similar import similar as similar
    from .analysis.evaluate import Evaluation as Evaluation
    from .analysis.intensity import intensity as intensity
    from .analysis.links.factors import factors as factors
    from .analysis.links.influence import influence as influence
    from .analysis.prediction.forecast import forecast as forecast
    from .analysis.prediction.predict import predict as predict
    from .analysis.prediction.simulate import simulate as simulate
    from .analysis.report.plotting import plot as plot
    from .api.bootstrapping import bootstrap as bootstrap
    from .api.evaluation import evaluate as evaluate
    from .api.fitting import train as train
    from .api.reporting import report as report
    from .api.tuning import tune as tune
    from .data.load import read_events as read_events
    from .data.split import split_events as split_events
    from .errors import LazyMHPError as LazyMHPError
    from .errors import LazyMHPWarning as LazyMHPWarning
    from .events import Events as Events
    from .model import Model as Model

# Each name is imported on first use, so that `lazymhp --help` does not wait for NumPy and Arrow.
_MODULES = {
    "Evaluation": "analysis.evaluate",
    "Events": "events",
    "LazyMHPError": "errors",
    "LazyMHPWarning": "errors",
    "Model": "model",
    "attribute": "analysis.attribute",
    "bootstrap": "api.bootstrapping",
    "evaluate": "api.evaluation",
    "export_embeddings": "analysis.embeddings.export",
    "factors": "analysis.links.factors",
    "forecast": "analysis.prediction.forecast",
    "influence": "analysis.links.influence",
    "intensity": "analysis.intensity",
    "plot": "analysis.report.plotting",
    "predict": "analysis.prediction.predict",
    "read_events": "data.load",
    "report": "api.reporting",
    "similar": "analysis.embeddings.similar",
    "simulate": "analysis.prediction.simulate",
    "split_events": "data.split",
    "train": "api.fitting",
    "tune": "api.tuning",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lazymhp' has no attribute {name!r}")
    found = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    if not isinstance(found, type):
        found = import_module(".api.boundary", __name__).public(found)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
