"""Threads on a busy machine and on a quiet one, beside release 0.2.0, which had its own pool."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lazymhp.system.machine import usable_cores

from .datasets import event_table, has_set
from .harness import Table, in_turn, installed_lazymhp, ratio, released_lazymhp, run
from .options import parser
from .shapes import LARGE, REDDIT

BUSY_FOR_EACH_CORE = 3
SMALL_FIT = ("--dim", 8, "--tol", 0, "--epochs", 60)


class Seconds(NamedTuple):
    command: float
    epochs: float


def train(program: str, events: Path, *flags: object) -> Seconds:
    with tempfile.TemporaryDirectory() as folder:
        done = run([program, "train", events, *flags, "-o", Path(folder, "model"), "--log", "-"])
    return Seconds(done.seconds, json.loads(done.stdout.splitlines()[-1])["seconds"])


@contextmanager
def busy_machine(count: int) -> Iterator[None]:
    spinners = [subprocess.Popen([sys.executable, "-S", "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def when_busy(table: Table, programs: dict[str, str], name: str, repeats: int, *arguments: object) -> None:
    count = BUSY_FOR_EACH_CORE * usable_cores()
    contenders = {
        (who, bool(flags)): partial(train, program, *arguments, *flags)
        for who, program in programs.items()
        for flags in ((), ("--threads", 1))
    }
    with busy_machine(count):
        times = in_turn(contenders, repeats)
    for who, target in (("ours", 1.25), ("0.2.0", None)):
        default, one = ([timing.command for timing in times[who, is_one]] for is_one in (False, True))
        table.add(
            f"{name}, {count} busy processes, {who}: default ÷ one thread",
            ratio(default, one),
            at_most=target,
        )


def when_quiet(table: Table, programs: dict[str, str], name: str, repeats: int, *arguments: object) -> None:
    times = in_turn({who: partial(train, program, *arguments) for who, program in programs.items()}, repeats)
    for part in Seconds._fields:
        ours, theirs = ([getattr(one, part) for one in times[who]] for who in programs)
        table.add(f"{name}, quiet, {part}: ours ÷ 0.2.0", ratio(ours, theirs), at_most=1.05)


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.set_defaults(repeats=9)
    options, table = flags.parse_args(), Table("Threads")
    programs = {"ours": installed_lazymhp(), "0.2.0": released_lazymhp("0.2.0")}
    if has_set(options.data, "twitter"):
        twitter = event_table(options.data, "twitter", "train")
        when_busy(table, programs, "twitter, a small fit", options.repeats, twitter, *SMALL_FIT)
    when_busy(table, programs, "Reddit shape", options.repeats, REDDIT.path())
    when_quiet(table, programs, "Reddit shape", 3 * options.repeats, REDDIT.path())
    when_quiet(table, programs, "Large shape", max(3, options.repeats // 2), LARGE.path())
    table.finish()
