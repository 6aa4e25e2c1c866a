"""The files that a Delta Lake table holds now. Its folder also keeps those that were removed."""

import json
import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from ...errors import LazyMHPError, first_line
from ...files.inputs import Input
from ...files.parquet import open_parquet

LOG = "_delta_log"
_FIX = "Export the table as plain Parquet."


def live_files(folder: str) -> list[str]:
    """Replay the table's log, and return the sorted paths of its current files, relative to `folder`."""
    live: dict[str, bool] = {}
    try:
        for action in _actions(os.path.join(folder, LOG)):
            settings = dict((action.get("metaData") or {}).get("configuration") or {})
            if settings.get("delta.columnMapping.mode", "none") != "none" or action.get("sidecar"):
                raise LazyMHPError(
                    f"{folder}: this Delta table has mapped columns or sidecar files, which are not read. "
                    f"{_FIX}"
                )
            if removed := action.get("remove"):
                live.pop(removed["path"], None)
            if added := action.get("add"):
                live[added["path"]] = bool(added.get("deletionVector"))
        paths = sorted(map(unquote, live))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise LazyMHPError(f"{folder}: its Delta log cannot be read ({first_line(error)}). {_FIX}") from None
    if any(live.values()):
        raise LazyMHPError(
            f"{folder}: this Delta table marks deleted rows in deletion vectors, which are not read. {_FIX}"
        )
    for path in paths:
        may_escape = os.path.isabs(path) or ".." in path.split("/") or "\0" in path
        if may_escape or not os.path.isfile(os.path.join(folder, path)):
            raise LazyMHPError(f"{folder}: its Delta log names {path!r}, which is not in the folder. {_FIX}")
    return paths


def _actions(log: str) -> Iterator[dict[str, Any]]:
    """Yield the actions of the log's last complete checkpoint, and then those of each later commit."""
    names = sorted(os.listdir(log))
    commits = [int(name[:20]) for name in names if re.fullmatch(r"\d{20}\.json", name)]
    parts: dict[tuple[int, int], list[str]] = {}
    for name in names:
        if found := re.fullmatch(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet", name):
            parts.setdefault((int(found[1]), int(found[2] or 1)), []).append(name)
    last = max((key for key, own in parts.items() if len(own) == key[1]), default=(-1, 0))
    for name in parts.get(last, []):
        with open_parquet(Input(path := os.path.join(log, name), path)) as file:
            columns = ["add.path", "add.deletionVector", "metaData.configuration", "sidecar"]
            for batch in file.iter_batches(columns=columns):
                yield from batch.to_pylist()
    later = [version for version in commits if version > last[0]]
    if later != list(range(last[0] + 1, last[0] + 1 + len(later))):
        raise ValueError("a commit is missing")
    for version in later:
        with open(os.path.join(log, f"{version:020}.json"), encoding="utf-8") as commit:
            # Within a commit, a file may be removed and come back.
            actions = (json.loads(line) for line in commit if line.strip())
            yield from sorted(actions, key=lambda action: "add" in action)
