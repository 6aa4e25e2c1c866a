"""The gate of `run` on the public data: ordinary nights must pass it, and corrupt ones must not."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

import lazymhp
from lazymhp import Events

from . import harness
from .datasets import SKIPPED, WINDOWS, event_table, has_set
from .nights import night_shares, up_to
from .options import parser

NIGHTS = 30


def scaled(events: Events, factor: float) -> Events:
    return replace(events, time=events.time * factor, start=events.start * factor, end=events.end * factor)


def shuffled_within_sequences(events: Events, random: np.random.Generator) -> Events:
    order = np.lexsort([random.random(events.n_events), events.for_each_event(np.arange(events.n_sequences))])
    return replace(events, entity=events.entity[order])


CORRUPTIONS: dict[str, Callable[[Events, np.random.Generator], Events]] = {
    "times × 60": lambda events, _: scaled(events, 60),
    "times ÷ 60": lambda events, _: scaled(events, 1 / 60),
    "entities shuffled": lambda events, random: replace(events, entity=random.permutation(events.entity)),
    "names swapped": lambda events, random: replace(
        events, entity=random.permutation(events.n_entities)[events.entity]
    ),
    "order shuffled": shuffled_within_sequences,
}


def night(site: Path, events: Events) -> dict:
    """The line that `run` logs for these events."""
    events.save(site / "events.parquet")
    return run_once(site)


def run_once(site: Path) -> dict:
    """The line that `run` logs for the site's job.toml."""
    done = subprocess.run(harness.lazymhp("run", site / "job.toml", "--json", "-q"), capture_output=True)
    if done.returncode not in (0, 3):
        raise harness.Failed(done.stderr.decode())
    record = json.loads(done.stdout)
    if done.returncode:
        harness.note(record["error"])
    return record


def trial(table: harness.Table, name: str, events: Events, by: str, refit: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        site, label = Path(folder, "site"), f"{name}, split by {by}{', refit' * refit}"
        site.mkdir()
        (site / "job.toml").write_text(
            f'inputs = "events.parquet"\nmodel = "model"\n'
            f'split.by = "{by}"\ntrain.refit = {json.dumps(refit)}\n'
        )
        _, *records = [night(site, up_to(events, share)) for share in night_shares(NIGHTS)]
        rejected = [record for record in records if record["outcome"] == "rejected"]
        by_data = sum(bool(record["data_check"]["changes"]) for record in rejected)
        table.add(f"{label}: of {NIGHTS} nights, rejected for their data", by_data, at_most=0)
        table.add(f"{label}: rejected for their score", len(rejected) - by_data, at_most=0)
        passed = []
        for index, (kind, corrupt) in enumerate(CORRUPTIONS.items()):
            copy = shutil.copytree(site, Path(folder, str(index)))
            if night(copy, corrupt(events, np.random.default_rng(1)))["outcome"] != "rejected":
                passed.append(kind)
        table.add(f"{label}: corruptions published {passed or ''}".strip(), len(passed), at_most=0)


if __name__ == "__main__":
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--sets", nargs="+", choices=WINDOWS, default=list(WINDOWS))
    flags.add_argument("--by", choices=["sequence", "time"], default="sequence", help="the split")
    flags.add_argument("--refit", action="store_true", help="publish refits on all events")
    options, table = flags.parse_args(), harness.Table("The gate")
    for name in options.sets:
        if has_set(options.data, name):
            events = lazymhp.read_events(event_table(options.data, name, "train"))
            trial(table, name, events, options.by, options.refit)
        else:
            table.add(name, SKIPPED)
    table.finish()
