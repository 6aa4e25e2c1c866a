"""Threads on a busy machine and on a quiet one, beside the first release, which had OpenMP."""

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
from .harness import Table, in_turn, lazymhp, ratio, released_lazymhp, run
from .options import parser
from .shapes import REDDIT

BUSY_FOR_EACH_CORE = 3
SMALL_FIT = ("--dim", 8, "--epochs", 60)


class Seconds(NamedTuple):
    command: float
    epochs: float


def train(program: str, events: Path, *flags: object) -> Seconds:
    with tempfile.TemporaryDirectory() as folder:
        done = run([program, "train", events, "--tol", 0, *flags, "-o", Path(folder, "model"), "--log", "-"])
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


def when_busy(table: Table, programs: dict[str, str], name: str, events: Path, repeats: int) -> None:
    count = BUSY_FOR_EACH_CORE * usable_cores()
    contenders = {
        (who, bool(flags)): partial(train, program, events, *SMALL_FIT, *flags)
        for who, program in programs.items()
        for flags in ((), ("--threads", 1))
    }
    with busy_machine(count):
        times = in_turn(contenders, repeats)
    for who, target in (("ours", 1.3), ("the release", None)):
        default, one = ([timing.command for timing in times[who, is_one]] for is_one in (False, True))
        table.add(
            f"{name}, {count} busy processes, {who}: default ÷ one thread",
            ratio(default, one),
            at_most=target,
        )


def when_quiet(table: Table, programs: dict[str, str], name: str, repeats: int, *arguments: object) -> None:
    contenders = {
        (who, threads): partial(train, program, *arguments, "--threads", threads)
        for who, program in programs.items()
        for threads in (1, 2)
    }
    times = in_turn(contenders, repeats)
    for part in Seconds._fields:
        ours, theirs = (
            [
                getattr(one, part) / getattr(two, part)
                for one, two in zip(times[who, 1], times[who, 2], strict=True)
            ]
            for who in programs
        )
        table.add(f"{name}, quiet, {part}: gain from two threads", ratio(ours, [1] * repeats))
        table.add(f"{name}, quiet, {part}: that gain ÷ the release's", ratio(ours, theirs), at_least=0.95)


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.set_defaults(repeats=9)
    options, table = flags.parse_args(), Table("Threads")
    programs = {"ours": lazymhp()[0], "the release": released_lazymhp()}
    if has_set(options.data, "twitter"):
        twitter = event_table(options.data, "twitter", "train")
        when_busy(table, programs, "twitter", twitter, options.repeats)
        # These runs are so short that it takes many to tell 5% from noise.
        when_quiet(table, programs, "twitter", 7 * options.repeats, twitter, *SMALL_FIT)
    else:
        when_busy(table, programs, "Reddit shape", REDDIT.path(), options.repeats)
    when_quiet(table, programs, "Reddit shape", options.repeats, REDDIT.path(), "--dim", 64, "--epochs", 20)
    table.finish()
