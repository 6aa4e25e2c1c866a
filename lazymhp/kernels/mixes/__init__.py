"""Sums and M-steps over the entities' mixes of the background terms."""

from .. import from_best_build

__getattr__ = from_best_build(__name__)
