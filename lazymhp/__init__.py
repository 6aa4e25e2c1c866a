"""Learn who influences whom from timestamped events, with lazy multivariate Hawkes processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import kernels as _kernels  # noqa: F401 (threadpoolctl can only limit an OpenMP that is loaded)

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .analysis.attribute import attribute
    from .analysis.embeddings.export import export_embeddings
    from .analysis.embeddings.similar import similar
    from .analysis.evaluate import Evaluation
    from .analysis.intensity import intensity
    from .analysis.links.factors import factors
    from .analysis.links.influence import influence
    from .analysis.prediction.forecast import forecast
    from .analysis.prediction.predict import predict
    from .analysis.prediction.simulate import simulate
    from .analysis.report.plotting import plot
    from .api.evaluation import evaluate
    from .api.fitting import train
    from .api.reporting import report
    from .api.tuning import tune
    from .data.load import read_events
    from .data.split import split_events
    from .errors import LazyMHPError, LazyMHPWarning
    from .events import Events
    from .model import Model

# Each name is imported on first use, so that `lazymhp --help` does not wait for NumPy and Arrow.
_MODULES = {
    "Evaluation": "analysis.evaluate",
    "Events": "events",
    "LazyMHPError": "errors",
    "LazyMHPWarning": "errors",
    "Model": "model",
    "attribute": "analysis.attribute",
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

__all__ = [
    "Evaluation",
    "Events",
    "LazyMHPError",
    "LazyMHPWarning",
    "Model",
    "attribute",
    "evaluate",
    "export_embeddings",
    "factors",
    "forecast",
    "influence",
    "intensity",
    "plot",
    "predict",
    "read_events",
    "report",
    "similar",
    "simulate",
    "split_events",
    "train",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lazymhp' has no attribute {name!r}")
    found = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    if not isinstance(found, type):
        found = import_module(".api.boundary", __name__).public(found)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
