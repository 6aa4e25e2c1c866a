"""A run's input files, and a key that changes whenever they or the settings do."""

import glob
import hashlib
import json
import os
from contextlib import ExitStack
from dataclasses import asdict

from ..api.placement import Placement
from ..data.text.raw_files import stored_files
from ..errors import LazyMHPError, SettingError, warn
from .gate import DEFAULT_MAX_REJECTIONS
from .plan import Plan
from .run_log import is_run_log

_NO_EFFECT_ON_THE_FIT = {"memory_limit", "max_time", *Placement.kinds()}
# Earlier releases made their keys without these settings, and an upgrade must not cause a fit.
_LATER_DEFAULTS = [
    ("mark_col", None),
    ("count_col", None),
    ("time_zone", None),
    ("refit", False),
    ("max_rejections", DEFAULT_MAX_REJECTIONS),
]


def find_inputs(plan: Plan) -> list[str]:
    """List each input file or folder once, in the order of the patterns and then by name."""
    own = {os.path.realpath(path) for path in (*plan.outputs, plan.log, plan.config)}
    found: dict[str, str] = {}
    idle = []
    for pattern in plan.inputs:
        named, matches = _expand(plan, pattern)
        if matches != [named]:
            # A log that has just been rotated is empty, and holds no fault.
            filled = (path for path in matches if os.path.isfile(path) and os.path.getsize(path))
            matches = [path for path in filled if os.path.realpath(path) not in own]
        if not matches:
            idle.append(named)
        for path in matches:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise LazyMHPError(
            f"{plan.config}: no file with data matches {' or '.join(idle)}. "
            "Check `inputs`, whose paths start at the config's folder."
        )
    for pattern in idle:
        warn(f"{plan.config}: no file with data matches {pattern}.")
    for real, path in found.items():
        if any(output.startswith(real + os.sep) for output in own):
            raise LazyMHPError(
                f"{plan.config}: the input folder {path} also holds this run's own files. "
                "Move them, or name the inputs with a pattern such as *.tsv."
            )
    return list(found.values())


def _expand(plan: Plan, pattern: str) -> tuple[str, list[str]]:
    """The pattern as a path, and what it stands for."""
    pattern = os.path.expanduser(pattern)
    named = os.path.join(plan.folder, pattern)
    if os.path.exists(named) or glob.escape(pattern) == pattern:
        return named, [named]
    names = sorted(glob.glob(pattern, root_dir=plan.folder or None, recursive=True))
    return named, [os.path.join(plan.folder, name) for name in names]


def check_log_is_own(plan: Plan) -> None:
    """Refuse a log that is also an input or an output. This comes first, since even a failed run appends to
    it.
    """
    others = [plan.config, *plan.outputs]
    if not is_run_log(plan.log):  # a pattern may well match the log itself
        others += [path for pattern in plan.inputs for path in _expand(plan, pattern)[1]]
    if os.path.realpath(plan.log) in map(os.path.realpath, others):
        raise SettingError(
            f"{plan.config}: the log, {plan.log}, is also another of the files. Give it its own."
        )


def work_key(plan: Plan, inputs: list[str]) -> str:
    """Hash the inputs' contents and the settings. Touching or moving the files does not change the hash."""
    with ExitStack() as stack:
        contents = [[file.name, digest(file.stored.path)] for file in stored_files(inputs, stack)]
    train = plan.train | {"warm": plan.warm, "refit": plan.refit}
    sections = [asdict(plan.preprocess), plan.split, train, asdict(plan.gate)]
    settings = [dict(filter(_affects_fit, section.items())) for section in sections]
    return hashlib.sha256(json.dumps([contents, settings], sort_keys=True).encode()).hexdigest()[:32]


def _affects_fit(setting: tuple[str, object]) -> bool:
    return setting[0] not in _NO_EFFECT_ON_THE_FIT and setting not in _LATER_DEFAULTS


def digest(path: str) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
