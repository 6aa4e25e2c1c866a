"""An epoch against the memory floor, threads, peak memory, and the time that is not epochs."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from .datasets import SKIPPED, event_table, has_set
from .epoch_time import SHORT_EPOCHS, EpochTimer, epochs, train
from .floor import floor_seconds
from .harness import GB, MB, Table, in_turn, lazymhp, median, ratio, run
from .options import parser
from .shapes import LARGE, REDDIT, Shape


def beside_floor(
    table: Table, name: str, shape: Shape, repeats: int, speedup: float, **variants: EpochTimer
) -> dict[str, list[Any]]:
    contenders: dict[str, Callable[[], Any]] = {
        "floor": partial(floor_seconds, shape),
        "one thread": EpochTimer(shape.path()),
        "two threads": EpochTimer(shape.path(), threads=2),
    }
    found = in_turn(contenders | variants, repeats)
    one, two = epochs(found["one thread"]), epochs(found["two threads"])
    table.add(f"{name}: the floor", median(found["floor"], scale=1000), unit="ms")
    table.add(f"{name}: an epoch, one thread", median(one, scale=1000), unit="ms")
    table.add(f"{name}: an epoch, two threads", median(two, scale=1000), unit="ms")
    table.add(f"{name}: epoch ÷ floor, one thread", ratio(one, found["floor"]), at_most=1.2)
    table.add(f"{name}: speed of two threads ÷ one", ratio(one, two), at_least=speedup)
    for threads in ("one thread", "two threads"):
        rest = ratio([timing.rest for timing in found[threads]], epochs(found[threads]))
        table.add(f"{name}: all but the epochs, {threads}", rest, unit="epochs", at_most=15)
    return found


def reddit(table: Table, options: argparse.Namespace) -> None:
    path = REDDIT.path()
    variants = {"timescales": EpochTimer(path, timescales=3), "dim": EpochTimer(path, dim=50)}
    found = beside_floor(table, "Reddit", REDDIT, options.repeats, 1.4, **variants)
    one = epochs(found["one thread"])
    table.add("Reddit: epoch, three timescales ÷ one", ratio(epochs(found["timescales"]), one), at_most=1.4)
    table.add("Reddit: epoch, --dim 50 ÷ --dim 64", ratio(epochs(found["dim"]), one), at_most=1)
    peak = max(timing.peak_bytes for timing in found["one thread"] + found["two threads"])
    table.add("Reddit: peak memory, one or two threads", peak / MB, unit="MB", at_most=500)


def large(table: Table, options: argparse.Namespace) -> None:
    found = beside_floor(table, "Large", LARGE, options.repeats, 1.7)
    peak = max(timing.peak_bytes for timing in found["one thread"])
    table.add("Large: peak memory, one thread", peak / GB, unit="GB", at_most=1.7)
    crowded = train(LARGE.path(), SHORT_EPOCHS + 1, "--dim", 64, "--threads", 32)
    table.add("Large: peak memory, 32 threads", crowded.peak_bytes / GB, unit="GB", at_most=4)


def twitter(table: Table, options: argparse.Namespace) -> None:
    measure = "twitter: speed of two threads ÷ one"
    if not has_set(options.data, "twitter"):
        table.add(measure, SKIPPED, at_least=1.4)
        return
    path = event_table(options.data, "twitter", "train")
    found = in_turn({threads: EpochTimer(path, threads=threads) for threads in (1, 2)}, options.repeats)
    table.add("twitter: an epoch, one thread", median(epochs(found[1]), scale=1000), unit="ms")
    table.add(measure, ratio(epochs(found[1]), epochs(found[2])), at_least=1.4)


def start_up(table: Table, options: argparse.Namespace) -> None:
    commands = {"help": lazymhp("--help"), "click": [sys.executable, "-c", "import click"]}
    runs = in_turn({name: partial(run, command) for name, command in commands.items()}, 5 * options.repeats)
    ours, bare = ([done.seconds for done in runs[name]] for name in commands)
    table.add('lazymhp --help ÷ python -c "import click"', ratio(ours, bare), at_most=2)


SECTIONS = {"reddit": reddit, "large": large, "twitter": twitter, "help": start_up}

if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=SECTIONS, default=[], help="the sections to run")
    options = flags.parse_args()
    table = Table(" ".join(["Speed", *options.only]))
    for section in options.only or SECTIONS:
        SECTIONS[section](table, options)
    table.finish()
