"""Learn who influences whom from timestamped events, with lazy multivariate Hawkes processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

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
    from .analysis.report import report
    from .api.evaluation import evaluate
    from .api.fitting import train
    from .data.load import read_events
    from .data.split import split_events
    from .errors import LazyMHPError, LazyMHPWarning
    from .events import Events
    from .model import Model

# Each name is imported on first use, so that `lazymhp --help` does not wait for NumPy and Arrow.
_HOMES = {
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
    "predict": "analysis.prediction.predict",
    "read_events": "data.load",
    "report": "analysis.report",
    "similar": "analysis.embeddings.similar",
    "simulate": "analysis.prediction.simulate",
    "split_events": "data.split",
    "train": "api.fitting",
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
    "predict",
    "read_events",
    "report",
    "similar",
    "simulate",
    "split_events",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lazymhp' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
