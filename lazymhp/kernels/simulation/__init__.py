"""Exact simulation. It has one build, so that a seed gives the same events on every processor."""

from .. import from_best_build

__getattr__ = from_best_build(__name__)
