"""Compiled loops: arrays in, arrays out. No files, no printing, no policy (CONTRIBUTING.md)."""

import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from ..errors import SettingError
from .cpu import VECTOR_PATHS
from .openmp import load_openmp

load_openmp()


def vector_path() -> str:
    """The widest path that this processor runs, unless LAZYMHP_VECTOR_PATH names another."""
    path = os.environ.get("LAZYMHP_VECTOR_PATH") or VECTOR_PATHS[-1]
    if path not in VECTOR_PATHS:
        raise SettingError(f"LAZYMHP_VECTOR_PATH={path}: this processor runs only {', '.join(VECTOR_PATHS)}.")
    return path


def from_best_build(package: str) -> Callable[[str], Any]:
    """The `__getattr__` of a folder whose source is built for several vector paths."""

    @cache
    def build(path: str) -> ModuleType:
        try:
            return import_module(f".{path}", package)
        except ModuleNotFoundError:
            if path == VECTOR_PATHS[0]:
                raise
            return build(VECTOR_PATHS[VECTOR_PATHS.index(path) - 1])

    return lambda name: getattr(build(vector_path()), name)
