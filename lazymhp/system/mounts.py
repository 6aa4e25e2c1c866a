"""What Linux has mounted where, as this process sees it. Other systems report nothing."""

import os
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

PROCESS = Path("/proc/self")


class Mount(NamedTuple):
    root: str  # the part of the file system that is mounted
    point: str
    kind: str
    options: list[str]


def mounts() -> list[Mount]:
    found = []
    for line in system_text(PROCESS / "mountinfo").split("\n"):
        own, _, shared = line.partition(" - ")
        if shared:
            root, point = map(_unescaped, own.split(" ")[3:5])
            kind, *_, options = shared.split(" ")
            found.append(Mount(root, point, kind, options.split(",")))
    return found


@cache  # memory is checked often
def cgroup_folders(controller: str) -> list[Path]:
    """This process's control group and those above it, of version 1 and 2. Any may hold the limit."""
    groups = {}
    for line in system_text(PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    folders = []
    for mount in mounts():
        if mount.kind in groups and (mount.kind == "cgroup2" or controller in mount.options):
            # A container sees only its own branch of the tree.
            group = groups[mount.kind]
            below = group.relative_to(mount.root) if group.is_relative_to(mount.root) else Path()
            folders += [mount.point / part for part in (below, *below.parents)]
    return folders


def system_text(path: Path) -> str:
    """Read a file of /proc or /sys, or return "" if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
