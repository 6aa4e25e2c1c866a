"""What a fitted model says of events, in float64."""

from .. import from_best_build

__getattr__ = from_best_build(__name__)
