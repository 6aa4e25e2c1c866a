"""What every public function does for a caller in Python, before and after its own work."""

import os
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np

from ..errors import SettingError
from ..model import Model
from ..spelling import spelling_for
from ..system.bar import shown_in_notebook


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a public function: messages use Python's spelling, notebooks show progress, a `model` argument is
    checked, and times and durations are converted.
    """
    takes_model = next(iter(signature(function).parameters)) == "model"

    @wraps(function)
    def called(*arguments: Any, **options: Any) -> Any:
        with spelling_for("python"), shown_in_notebook(function.__name__.replace("_", " ")):
            if takes_model and (arguments or "model" in options):
                _check_model(arguments[0] if arguments else options["model"], function.__name__)
            return function(*arguments, **{name: _plain(value) for name, value in options.items()})

    called.__module__ = "lazymhp"  # where pickle finds it
    return called


def _check_model(model: Any, function: str) -> None:
    if isinstance(model, Model):
        return
    fix = (
        f"Load it first: `lazymhp.Model.load({os.fspath(model)!r})`."
        if isinstance(model, str | os.PathLike)
        else "Fit one first: `model = lazymhp.train(events)`."
    )
    raise SettingError(f"the first argument of `{function}` is a Model, not {type(model).__name__}. {fix}")


def _plain(value: Any) -> Any:
    """Convert the durations and times of Python, NumPy and pandas to the forms that the flags take."""
    if isinstance(value, date | np.datetime64 | np.timedelta64) and value != value:
        return "NaT"
    if isinstance(value, np.timedelta64):
        return str(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, np.datetime64):
        return str(value) if value.dtype == "M8[ns]" else value.astype("M8[us]").item()
    if type(value).__name__ == "Period":
        return value.start_time
    return datetime(value.year, value.month, value.day) if type(value) is date else value
