"""When a fit is saved, and whether a saved one may be resumed."""

import os
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Protocol

import numpy as np

from .. import __version__
from ..columns.arrays import hash_names
from ..errors import LazyMHPError, SettingError, warn
from ..files.checkpoint_file import StoredArrays, write_checkpoint
from ..files.inputs import Input, PathLike
from ..files.outputs import is_stream
from ..files.parquet import DamagedError, open_parquet, read_description
from ..model import recorded
from ..spelling import flag
from ..system.signals import HeldSignals
from .data_summary import DataSummary
from .local_data import Data
from .loop import Progress
from .memo import Memo
from .objective import Score
from .problem import Problem
from .provenance import describe_fit
from .settings import Settings

_FAILED_SAVE_COST = 10.0  # seconds that a failed save counts as, so that its warning is not repeated often
_WORK_FOR_EACH_SAVE = 30  # times as long as the save takes, which keeps the cost near 3%
_LEAST_INTERVAL = 1.0  # seconds between saves, so that a small fit does not sync the disk in every epoch
_ASSUMED_BYTES_A_SECOND = 150e6  # a modest disk, assumed until a save has been timed


class Stateful(Protocol):
    """Something whose state a checkpoint saves and restores as named arrays."""

    def state(self) -> dict[str, np.ndarray]: ...

    def restore(self, state: Mapping[str, np.ndarray]) -> None: ...


def _is_of_data(found: dict[str, Any] | None, summary: DataSummary) -> bool:
    fingerprint, zone = (recorded(found, "data", key, kind=str) for key in ("fingerprint", "time_zone"))
    return fingerprint == f"{summary.fingerprint:016x}" and zone == summary.time_zone


class Checkpoint:
    """Wraps a fit and the saving of its model. If that ends well and the fit is finished, the file goes.

    From the first epoch to the end of the block, a signal to stop waits until the state or the model is safe.
    """

    def __init__(self, path: PathLike) -> None:
        if is_stream(path):
            raise SettingError(
                f"{flag('checkpoint', path)}: a checkpoint must be read again later, so name a file."
            )
        self.path = os.fspath(path)
        self.resumed_epochs = 0
        self.is_kept = False  # the fit ran out of time, and its state was saved
        self.is_finished = False
        self._is_searching = False
        self._signals = HeldSignals()
        self._found: dict[str, Any] | None = None
        self._identity: dict[str, Any] = {}
        self._due = 0.0

    def __enter__(self) -> "Checkpoint":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None and self.is_finished:
            with suppress(FileNotFoundError):
                os.unlink(os.path.realpath(self.path))
        if failure is not None and not issubclass(failure, Exception) and self._is_searching:
            warn(
                f"stopped while choosing the terms. {self.path} has the trials that were finished, if any, "
                "and the same command goes on from there."
            )
        self._signals.release()

    def choice(self, summary: DataSummary, asked: dict[str, Any]) -> dict[str, Any] | None:
        """Return the settings that a saved fit chose, if it had the same data and was `asked` the same.

        `recognise` judges whether the rest of the checkpoint can be used.
        """
        with suppress(LazyMHPError), open_parquet(Input(self.path, self.path)) as parquet:
            found = read_description(parquet, self.path, "checkpoint")
            if _is_of_data(found, summary) and recorded(found, "choice", "asked", kind=dict) == asked:
                return recorded(found, "choice", kind=dict)
        return None

    def memo(self, data: Data, asked: dict[str, Any]) -> Memo:
        """The finished trials of the search that was `asked`. Each further trial is saved at once."""
        summary = data.summary()
        identity = {
            "version": __version__,  # another release may search differently
            "data": {
                "fingerprint": f"{summary.fingerprint:016x}",
                "marks_fingerprint": f"{data.term_inputs().marks_fingerprint:016x}",
                **({"time_zone": summary.time_zone} if summary.time_zone else {}),
            },
            "time_unit": summary.time_unit,
            "rows": zlib.crc32(hash_names(summary.entity_names, 0).data),
            "asked": asked,
        }

        def difference(found: dict[str, Any]) -> str | None:
            if not _is_of_data(found, summary):
                return "comes from other data"
            is_same = all(found.get(key) == value for key, value in identity.items())
            return None if is_same else "comes from other settings, marks or another release"

        def save(results: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
            with self._signals:
                self.is_kept = self._write(identity | {"epochs": 0, "search": results}, arrays, "a trial")

        self._is_searching = True
        if (found := self._read(difference)) is None:
            return Memo(save=save)
        with open_parquet(Input(self.path, self.path)) as parquet:
            return Memo(found["search"], StoredArrays(parquet, found, self.path), save)

    def recognise(self, problem: Problem, origins: Sequence[Any], valid: int | None) -> Any:
        """Look for a saved state of this fit, and return the start that the fit descends from.

        `origins` are the records of the starts that would do; a fresh fit has the first. `valid` is the
        fingerprint of the validation events.
        """
        # Names of equal counts are in the order of the file, which the data's fingerprint ignores.
        rows = zlib.crc32(problem.name_keys(0).data)
        self._problem = problem
        self._identity = {"time_unit": problem.time_unit, "rows": rows, "valid": valid, "init": origins[0]}
        if not self._is_searching:
            self._found = self._read(lambda found: self._difference(found, origins))
        self.is_kept = self._is_searching = False
        if self._found is not None:
            self._identity["init"] = self._found["init"]
        return self._identity["init"]

    def _read(self, differs: Callable[[dict[str, Any]], str | None]) -> dict[str, Any] | None:
        """The file's metadata, unless it is missing or damaged, or `differs` says why it is not ours."""
        if not os.path.exists(self.path) or os.path.getsize(self.path) == 0:
            return None
        with open(self.path, "rb") as file:
            head = file.read(4)
            file.seek(max(0, os.path.getsize(self.path) - 4))
            if b"PAR1" not in (head, file.read(4)):
                raise self._foreign()
        try:
            with open_parquet(Input(self.path, self.path)) as parquet:
                found = read_description(parquet, self.path)
                if found is None or found["kind"] != "checkpoint":
                    raise self._foreign()
                if reason := differs(found):
                    warn(f"{self.path}: this checkpoint {reason}, so it is not used, and will be replaced.")
                    return None
                StoredArrays(parquet, found, self.path).verify()
        except DamagedError as error:
            cause = str(error).removesuffix(" Copy it again, or make it anew.")
            warn(f"{cause} This checkpoint is not used; training starts from the beginning.")
            return None
        return found

    def _foreign(self) -> LazyMHPError:
        return LazyMHPError(
            f"{self.path}: this is not a checkpoint, or one damaged beyond recognition, and it would be "
            f"overwritten. Remove it, or give {flag('checkpoint')} another name."
        )

    def _difference(self, found: dict[str, Any], origins: Sequence[Any]) -> str | None:
        """Say why the saved fit is not this one, or return None if it can be resumed."""
        ours = describe_fit(self._problem, Progress()) | self._identity
        if "search" in found:
            return "comes from a run that was choosing its terms"
        if found.get("data") != ours["data"] or found.get("time_unit") != ours["time_unit"]:
            return "comes from other data"
        # A setting that an earlier release lacked was at its default, and more epochs only prolong a fit.
        # One that did not stop early goes on without.
        theirs = asdict(Settings(early_stop=self._problem.settings.early_stop)) | found.get("settings", {})
        theirs["epochs"] = ours["settings"]["epochs"]
        for name, value in (asdict(Settings()) | ours["settings"]).items():
            if (saved := theirs.get(name)) != value:
                return f"comes from other settings ({flag(name, saved, typed=str(saved))})"
        if found.get("init") not in origins:
            return f"comes from another start ({flag('init')}, {flag('drop_absent', True)})"
        if found.get("valid") != ours["valid"]:
            return f"comes from a run with other {flag('valid')} events"
        if found.get("rows") != ours["rows"]:
            return "comes from the same events in another order"
        if found["epochs"] > ours["settings"]["epochs"]:
            return f"is past {flag('epochs', ours['settings']['epochs'])} already"
        return None

    def begin(self, parts: Sequence[Stateful]) -> Progress:
        """Restore the recognised state, if any, into the solver and whatever else has one."""
        progress = Progress()
        if (found := self._found) is not None:
            with open_parquet(Input(self.path, self.path)) as parquet:
                for part in parts:
                    part.restore(StoredArrays(parquet, found, self.path))
            history = found["history"]
            progress = Progress(
                scores=list(map(Score, history["log_likelihood_per_event"], history["objective_per_event"])),
                valid_scores=history.get("valid_log_likelihood_per_event", []),
                times=found["seconds"],
                converged=found["converged"],
                stopped=found["stopped"] if found["converged"] else None,
            )
            self.resumed_epochs = progress.epochs
        size = sum(array.nbytes for part in parts for array in part.state().values())
        self._schedule(size / _ASSUMED_BYTES_A_SECOND)
        self._signals.hold()
        return progress

    def after_epoch(self, progress: Progress, parts: Sequence[Stateful]) -> None:
        """Save the state if that is due, time has run out or a signal waits. Then let the signal through."""
        if progress.stopped == "max-time":
            self.is_kept = self._save(progress, parts)
        elif self._signals.pending is not None or (time.monotonic() >= self._due and not progress.stopped):
            self._save(progress, parts)
        if self._signals.pending is not None:
            self._signals.release()
            self._signals.hold()  # a program's own handler may have chosen to go on

    def _save(self, progress: Progress, parts: Sequence[Stateful]) -> bool:
        began = time.monotonic()
        details = describe_fit(self._problem, progress) | self._identity | {"seconds": progress.times}
        arrays = {name: array for part in parts for name, array in part.state().items()}
        is_saved = self._write(details, arrays, f"the state after epoch {progress.epochs}")
        self._schedule(max(time.monotonic() - began, 0.0 if is_saved else _FAILED_SAVE_COST))
        return is_saved

    def _write(self, details: dict[str, Any], arrays: Mapping[str, np.ndarray], content: str) -> bool:
        try:
            write_checkpoint(self.path, details, arrays)
        except LazyMHPError as error:  # the model is smaller, and may still find room
            warn(f"{content} is not saved. {error}")
            return False
        return True

    def _schedule(self, cost: float) -> None:
        self._due = time.monotonic() + max(_LEAST_INTERVAL, _WORK_FOR_EACH_SAVE * cost)
