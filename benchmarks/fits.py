"""Models from the `train` command, for the parts that measure what they find."""

import tempfile
from typing import Any

from lazymhp import Events, Model

from .harness import lazymhp, run


def trained(events: Events, *flags: object) -> tuple[Model, dict[str, Any]]:
    """With the command's summary."""
    with tempfile.TemporaryDirectory() as folder:
        events.save(f"{folder}/events")
        summary = run(lazymhp("train", f"{folder}/events", *flags, "-o", f"{folder}/model", "--json")).json()
        return Model.load(f"{folder}/model"), summary
