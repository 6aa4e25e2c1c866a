"""What the terms cost: an epoch beside a plain one, its growth, and the memory of `--terms auto`."""

import json
import statistics
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import lazymhp as library
from lazymhp.events import is_repeat

from ..datasets import event_table, has_set
from ..harness import CACHE, GB, Table, in_turn, lazymhp, ratio, run
from ..options import parser
from ..scaling import GROWN
from ..shapes import LARGE, REDDIT

ALL_TERMS = ("--terms", "clock,sizes,place,marks,once,pairs", "--pair-price", 4)
FITS = {
    "plain": ("--terms", "none"),
    "factors held": (*ALL_TERMS, "--factor-level", 0.85),
    "fitted together": (*ALL_TERMS, "--factor-level", 0.2),
}
BACKGROUNDS = {
    "clock and sizes": ("--terms", "clock,sizes"),
    "with age and topics": ("--terms", "clock,sizes,age,topics"),
}
EPOCHS = 40


def for_all_terms(source: Path) -> Path:
    """The same events without their repeats, with random marks, and in seconds if they have no unit."""
    path = CACHE / f"{source.stem}-all-terms.parquet"
    if not path.exists():
        events = library.read_events(source)
        events = events.select(events=~is_repeat(events))
        marks = np.random.default_rng(0).exponential(1, events.n_events)
        replace(events, mark=marks, time_unit=events.time_unit or "seconds").save(path)
    return path


def epoch_seconds(events: Path, fit: str, threads: int, epochs: int = EPOCHS) -> np.ndarray:
    """Of each epoch. Those that propose pairs include that work."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--timescales", 5, "--epochs", epochs, "--tol", 0, "--threads", threads, "--quiet")
        run(
            lazymhp(
                "train",
                events,
                *(FITS | BACKGROUNDS)[fit],
                *flags,
                "-o",
                f"{folder}/model",
                "--log",
                f"{folder}/log",
            )
        )
        return np.diff([json.loads(line)["seconds"] for line in Path(folder, "log").read_text().splitlines()])


if __name__ == "__main__":
    options, table = parser(__doc__).parse_args(), Table("The cost of the terms")
    sets = {
        name: event_table(options.data, name, "train") for name in ["twitter"] if has_set(options.data, name)
    }
    sets["Reddit shape"] = REDDIT.path()
    for name, source in sets.items():
        contenders = {fit: partial(epoch_seconds, for_all_terms(source), fit, 1) for fit in FITS}
        times = in_turn(contenders, options.repeats)
        medians = {fit: list(map(statistics.median, rounds)) for fit, rounds in times.items()}
        plain, means = (
            medians["plain"],
            {fit: list(map(np.mean, rounds)) for fit, rounds in times.items()},
        )
        stages = {
            "before the pairs": [np.median(epochs[: EPOCHS // 2 - 1]) for epochs in times["factors held"]],
            "pairs, with the factors held": [
                np.median(epochs[EPOCHS // 2 :]) for epochs in times["factors held"]
            ],
            "all fitted together": medians["fitted together"],
        }
        for label, seconds in stages.items():
            table.add(f"{name}, {label}: epoch ÷ a plain one", ratio(seconds, plain), at_most=2.5)
        for fit in list(FITS)[1:]:
            table.add(
                f"{name}, {fit}: mean epoch, with the search for pairs", ratio(means[fit], means["plain"])
            )
    shapes = {shape: for_all_terms(shape.path()) for shape in (REDDIT, GROWN["more sequences"])}
    times = in_turn(
        {shape: partial(epoch_seconds, path, "fitted together", 1, 12) for shape, path in shapes.items()}, 1
    )
    few, many = ([float(np.median(epochs)) for epochs in rounds] for rounds in times.values())
    table.add("all fitted together: epoch, ten times the events ÷ Reddit", ratio(many, few), at_most=12)
    with tempfile.TemporaryDirectory() as folder:
        plain, auto = (
            run(lazymhp("train", LARGE.path(), "--terms", terms, "-o", f"{folder}/model"))
            for terms in ("none", "auto")
        )
    table.add("Large shape, --terms auto: peak memory", auto.peak_bytes / GB, unit="GB", at_most=4)
    table.add("Large shape, --terms auto: time ÷ that of a default fit", auto.seconds / plain.seconds)
    table.finish()
