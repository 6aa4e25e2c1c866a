"""Loops over bytes and names."""

from .baseline import *  # noqa: F403
