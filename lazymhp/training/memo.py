"""The results of a search so far, from which a search that was stopped goes on.

A search is deterministic. So a resumed one simply runs again, and finds each finished step here.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

Arrays = dict[str, np.ndarray]
Saver = Callable[[dict[str, Any], Arrays], None]


class TrialArrays(Arrays):
    """The fitted arrays of one trial. They are saved for as long as the search holds on to them."""


def step_key(*description: Any) -> str:
    """A short name for the step that these JSON values describe."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]


class Memo:
    """Remembers the finished steps of a search, each under its `step_key`.

    `results` has a JSON value for each step, and `arrays` are the trials' parameters, named `key/name`.
    After each trial, `save` is called with the results and with the arrays that are still in use.
    """

    def __init__(
        self,
        results: Mapping[str, Any] | None = None,
        arrays: Mapping[str, np.ndarray] | None = None,
        save: Saver | None = None,
    ) -> None:
        self.results, self._stored, self._save = dict(results or {}), dict(arrays or {}), save
        self._in_use = WeakValueDictionary[str, TrialArrays]()

    @property
    def is_saved(self) -> bool:
        return self._save is not None

    def value(self, key: str, compute: Callable[[], Any]) -> Any:
        """The result of a cheap step, computed unless it is known. It is saved with the next trial."""
        if key not in self.results:
            self.results[key] = compute()
        return self.results[key]

    def arrays(self, key: str) -> TrialArrays:
        """The arrays of a finished trial. There are none if the search had no more use for them."""
        names = [name for name in self._stored if name.startswith(f"{key}/")]
        found = TrialArrays({name.partition("/")[2]: self._stored.pop(name) for name in names})
        return self._in_use.setdefault(key, found)

    def add_trial(self, key: str, result: Any, arrays: TrialArrays) -> None:
        """Record a finished trial, and save the search."""
        self.results[key], self._in_use[key] = result, arrays
        if self._save:
            in_use = self._in_use.items()
            self._save(self.results, {f"{one}/{name}": x for one, own in in_use for name, x in own.items()})
