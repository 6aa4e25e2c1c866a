"""This checkout beside the first release: whole commands, from the start of the process to its end."""

import json
import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .datasets import SKIPPED, WINDOWS, event_table, has_set
from .harness import (
    CACHE,
    GB,
    Table,
    in_turn,
    installed_lazymhp,
    lazymhp,
    ratio,
    released_lazymhp,
    run,
)
from .options import parser
from .shapes import LARGE, REDDIT

SMALL_ROUNDS = 3  # times as many, for commands that take a second


class Fit(NamedTuple):
    seconds: float
    cpu_seconds: float
    in_epochs: float
    epochs: int
    peak_bytes: float
    score: float


def fit(program: str, events: Path, *flags: object, test: Path | None = None) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        done = run(
            [program, "train", events, *flags, "-o", model := f"{folder}/model", "--log", f"{folder}/log"]
        )
        last = json.loads(Path(folder, "log").read_text().splitlines()[-1])
        score = (
            run(lazymhp("evaluate", model, test, "--json")).json()["log_likelihood_per_event"] if test else 0
        )
    return Fit(done.seconds, done.cpu_seconds, last["seconds"], last["epoch"], done.peak_bytes, score)


def simulated() -> Path:
    if not (path := CACHE / "simulated.parquet").exists():
        run(lazymhp("simulate", "--entities", 100_000, "--sequences", 250_000, "-o", path))
    return path


def halves(events: Path) -> tuple[Path, Path]:
    train, test = (CACHE / f"{events.stem}-{side}.parquet" for side in ("train", "test"))
    if not test.exists():
        run(lazymhp("split", events, "--train", train, "--test", test))
    return train, test


def seconds(fits: list[Fit]) -> list[float]:
    return [one.seconds for one in fits]


def on_public_sets(table: Table, old: str, new: str, data: Path, rounds: int) -> None:
    gains, costs = [], []
    for name in (name for name in WINDOWS if has_set(data, name)):
        train, test = (event_table(data, name, side) for side in ("train", "test"))
        before, now = in_turn(
            {one: partial(fit, one, train) for one in (old, new)}, SMALL_ROUNDS * rounds
        ).values()
        gains.append(ratio(seconds(before), seconds(now)))
        table.add(f"{name}: times as fast, in {now[0].epochs} epochs for {before[0].epochs}", gains[-1])
        table.add(
            f"{name}: held-out gain",
            fit(new, train, test=test).score - fit(old, train, test=test).score,
            at_least=-0.03,
        )
        plain, auto = in_turn(
            {old: partial(fit, old, train), new: partial(fit, new, train, "--terms", "auto")}, rounds
        ).values()
        costs.append(ratio(seconds(auto), seconds(plain)))
        table.add(f"{name}: --terms auto ÷ the release's default fit", costs[-1])
    table.add(
        "public sets: times as fast, geometric mean",
        statistics.geometric_mean(one.value for one in gains),
        at_least=1.5,
    )
    table.add(
        "public sets: --terms auto, geometric mean",
        statistics.geometric_mean(one.value for one in costs),
        at_most=5,
    )


def at_scale(table: Table, old: str, new: str, rounds: int) -> None:
    for name, events in (("simulated", simulated()), ("Large shape", LARGE.path())):
        before, now = in_turn({one: partial(fit, one, events) for one in (old, new)}, 1).values()
        label = f"{name}: times as fast, in {now[0].epochs} epochs for {before[0].epochs}"
        table.add(label, ratio(seconds(before), seconds(now)), at_least=4)
        table.add(f"{name}: the whole command", now[0].seconds, unit="s")
        train, test = halves(events)
        gain = fit(new, train, test=test).score - fit(old, train, test=test).score
        table.add(f"{name}: held-out gain", gain, at_least=-0.03)
    flags = ("--dim", 64, "--epochs", 2, "--threads", 2)
    runs = in_turn({one: partial(fit, one, LARGE.path(), *flags) for one in (old, new)}, rounds).values()
    before_rest, rest = ([one.seconds - one.in_epochs for one in fits] for fits in runs)
    table.add(
        "Large shape, two threads: all but the epochs ÷ the release's", ratio(rest, before_rest), at_most=0.5
    )
    peak = fit(new, LARGE.path(), "--dim", 64, "--epochs", 2, "--threads", 1).peak_bytes
    table.add("Large shape, --dim 64, one thread: peak memory", peak / GB, unit="GB", at_most=1.7)


def epochs_alone(table: Table, old: str, new: str, rounds: int) -> None:
    """How near the floor an epoch can come depends on the processor, so this is the steadier check."""
    for name, shape, epochs in (("Reddit shape", REDDIT, 30), ("Large shape", LARGE, 8)):
        flags = ("--dim", 64, "--tol", 0, "--epochs", epochs, "--threads", 1)
        runs = in_turn({one: partial(fit, one, shape.path(), *flags) for one in (old, new)}, rounds).values()
        before, now = ([one.in_epochs for one in fits] for fits in runs)
        table.add(f"{name}, one thread: an epoch ÷ the release's", ratio(now, before), at_most=1.05)


if __name__ == "__main__":
    options, table = parser(__doc__).parse_args(), Table("Beside the first release")
    programs = released_lazymhp("0.1.0"), installed_lazymhp()
    if options.data:
        on_public_sets(table, *programs, options.data, options.repeats)
    else:
        table.add("public sets", SKIPPED)
    at_scale(table, *programs, options.repeats)
    epochs_alone(table, *programs, options.repeats)
    table.finish()
