"""What the library raises and warns of. A message names the file, the cause and the fix."""

import os
import sys
import warnings


class LazyMHPError(Exception):
    """The base of every error that lazymhp raises for bad data, a bad option or a failed operation."""

    exit_status = 1


class SettingError(LazyMHPError, ValueError):
    """A flag or an argument that cannot be right, whatever the data."""

    exit_status = 2


class GateError(LazyMHPError):
    """A model scored below what was asked of it."""

    exit_status = 3


class LockedError(LazyMHPError):
    """Another run is writing the same output."""

    exit_status = 75  # EX_TEMPFAIL: trying again later may work


class LazyMHPWarning(UserWarning):
    """The warning that lazymhp gives when the work went on, but its result may mislead."""


def warn(message: str) -> None:
    """Give a `LazyMHPWarning`, attributed to the caller's first line outside the library."""
    level, frame, folder = 2, sys._getframe(1), os.path.dirname(__file__) + os.sep
    while frame.f_back and (
        frame.f_code.co_filename.startswith(folder) or frame.f_globals.get("__name__") == "contextlib"
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, LazyMHPWarning, stacklevel=level)


def first_line(error: BaseException) -> str:
    """Another library's error, cut down to fit inside one of our messages."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__
