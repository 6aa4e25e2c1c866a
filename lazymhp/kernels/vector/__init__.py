"""The float32 training kernels: one source, built for each vector width and chosen at run time."""

import os
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ...errors import SettingError
from ..cpu import VECTOR_PATHS

if TYPE_CHECKING:
    from .path_baseline import PARAMETER_RANGE, Sweep, clear, draw_rows, expose, summarise, update_tables

__all__ = [
    "PARAMETER_RANGE",
    "Sweep",
    "clear",
    "draw_rows",
    "expose",
    "summarise",
    "update_tables",
    "vector_path",
]


def vector_path() -> str:
    """The widest path that this processor runs, unless LAZYMHP_VECTOR_PATH names another."""
    path = os.environ.get("LAZYMHP_VECTOR_PATH") or VECTOR_PATHS[-1]
    if path not in VECTOR_PATHS:
        raise SettingError(f"LAZYMHP_VECTOR_PATH={path}: this processor runs only {', '.join(VECTOR_PATHS)}.")
    return path


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(_module(vector_path()), name)


@cache
def _module(path: str) -> ModuleType:
    return import_module(f".path_{path}", __name__)
