"""The paper's solver, in float32."""

from .. import from_best_build

__getattr__ = from_best_build(__name__)
