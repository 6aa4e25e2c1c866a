"""What one run leaves for the next. Losing it costs only work."""

import json
import os
from dataclasses import asdict
from typing import Any

from ..files.outputs import whole_output
from ..model import recorded
from .plan import Plan
from .run_inputs import digest

_FORMAT_VERSION = 1


class RunState:
    """The file state.json: the last rejection, the exports written, and the last publication logged.

    Each fact is tied to the published model's digest, so it lapses if anyone replaces that model.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.path = plan, plan.in_work("state.json")
        self.facts = self._blank()
        self.logged_model = self.model  # the last one whose publication is known to be in the log
        try:
            with open(self.path, "rb") as file:
                stored = json.load(file)
        except (OSError, ValueError):
            return
        if isinstance(stored, dict):
            self.logged_model = stored.get("logged_model", stored.get("model", self.model))
            if stored.items() >= self.facts.items():
                self.facts = stored

    def _blank(self) -> dict[str, Any]:
        model = digest(self.plan.model) if os.path.exists(self.plan.model) else None
        return {"format_version": _FORMAT_VERSION, "model": model}

    @property
    def model(self) -> str | None:
        """The digest of the published model."""
        return self.facts["model"]

    def rejection(self, key: str) -> str | None:
        """Why the model of these inputs and settings failed the gate, if it did."""
        return self.facts.get("reason") if self.facts.get("rejected") == key else None

    def has_current_exports(self) -> bool:
        exist = all(os.path.exists(path) for export in self.plan.exports for path in export.paths)
        return not self.plan.exports or (exist and self.facts.get("exports") == self._exports())

    def rejected_data(self, but: str) -> list[str]:
        """The fingerprints of the training events of the models that failed since the last publication."""
        return [other for other in recorded(self.facts, "rejected_data", kind=list) or [] if other != but]

    def note_rejection(self, key: str | None, reason: str, fingerprint: str) -> None:
        """Record a failed model. If `key` is None, the same inputs and settings will be tried again."""
        self.save(rejected=key, reason=reason, rejected_data=[*self.rejected_data(fingerprint), fingerprint])

    def note_exports(self) -> None:
        self.save(exports=self._exports())

    def note_publication(self) -> None:
        self.facts = self._blank() | {"exports": self._exports()}

    def note_logged(self) -> None:
        if self.logged_model != self.model:
            self.logged_model = self.model
            self.save()

    def _exports(self) -> list[dict[str, Any]]:
        start = self.plan.folder or "."
        return [asdict(one) | {"output": os.path.relpath(one.output, start)} for one in self.plan.exports]

    def save(self, **facts: Any) -> None:
        self.facts |= facts | {"logged_model": self.logged_model}
        with whole_output(self.path) as file:
            file.write(json.dumps(self.facts).encode() + b"\n")
