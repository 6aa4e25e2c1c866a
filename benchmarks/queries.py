"""The commands that question a model, on the Large shape: their time against a yardstick, and their memory.

Each time is that of the whole command, from starting Python to the written table. The model has 64 factors
and 30 epochs; it is trained on first use, and kept beside the shape.
"""

import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from lazymhp import read_events
from lazymhp.system.machine import thread_count

from .epoch_time import EpochTimer, epochs
from .harness import CACHE, GB, MB, Run, Table, in_turn, lazymhp, median, note, ratio, run
from .options import chosen_parts, parser
from .shapes import LARGE

MODEL = CACHE / "large.model.parquet"
MAX_GB = 2.5
# The reading alone is timed: neither starting Python nor the imports count on PyArrow's side.
_READ = """import sys, time, pyarrow.dataset, pyarrow.parquet as pq
began = time.perf_counter()
table = pq.read_table(sys.argv[1])
print(time.perf_counter() - began)"""


def command(*arguments: object) -> Run:
    return run(lazymhp(*arguments, "--quiet"))


def seconds(runs: Sequence[Run]) -> list[float]:
    return [one.seconds for one in runs]


def add_cost(table: Table, name: str, runs: Sequence[Run]) -> None:
    table.add(f"{name}: time", median(seconds(runs)), unit="s")
    table.add(f"{name}: peak memory", max(one.peak_bytes for one in runs) / GB, unit="GB", at_most=MAX_GB)


def hundred_sequences(folder: Path) -> Path:
    events = read_events(LARGE.path())
    chosen = np.zeros(events.n_sequences, bool)
    chosen[np.random.default_rng(0).choice(events.n_sequences, 100, replace=False)] = True
    events.select(sequences=chosen).save(folder / "hundred.parquet")
    return folder / "hundred.parquet"


def lookups(table: Table, folder: Path, repeats: int) -> None:
    ahead = [hundred_sequences(folder), "--horizon", 3000, "--at", "last"]
    questions = {
        "influence --top 1000": partial(command, "influence", MODEL, "--top", 1000),
        "factors": partial(command, "factors", MODEL),
        "similar": partial(command, "similar", MODEL, "e1"),
        "predict, 100 sequences": partial(command, "predict", MODEL, *ahead),
    }
    found = in_turn({"read": partial(run, [sys.executable, "-c", _READ, MODEL]), **questions}, repeats)
    reading = [one.json() for one in found["read"]]
    table.add("PyArrow reads the model", median(reading), unit="s")
    for name in questions:
        table.add(f"{name} ÷ reading", ratio(seconds(found[name]), reading), at_most=10)
        add_cost(table, name, found[name])


def attribute(table: Table, folder: Path, repeats: int) -> None:
    inputs = [MODEL, LARGE.path()]
    contenders = {
        "evaluate": partial(command, "evaluate", *inputs),
        "attribute": partial(command, "attribute", *inputs, "-o", folder / "causes.tsv"),
    }
    found = in_turn(contenders, repeats)
    table.add(
        "attribute ÷ evaluate", ratio(seconds(found["attribute"]), seconds(found["evaluate"])), at_most=10
    )
    for name, runs in found.items():
        add_cost(table, name, runs)


def simulate(table: Table, folder: Path, repeats: int) -> None:
    # The model is stable but has the odd huge cascade, so a cap keeps the count near that of training.
    size = ["--sequences", round(1.2 * LARGE.sequences), "--max-events", 100_000]
    flags = [*size, "-o", folder / "drawn.parquet", "--json"]
    timer = EpochTimer(LARGE.path(), threads=thread_count())
    found = in_turn({"epoch": timer, "simulate": partial(command, "simulate", MODEL, *flags)}, repeats)
    table.add("simulate: events", found["simulate"][0].json()["events"] / 1e6, unit="million", at_least=10)
    table.add("an epoch, on all cores", median(epochs(found["epoch"])), unit="s")
    table.add("simulate ÷ epoch", ratio(seconds(found["simulate"]), epochs(found["epoch"])), at_most=20)
    add_cost(table, "simulate", found["simulate"])


def report(table: Table, folder: Path, repeats: int) -> None:
    add_cost(table, "report", [command("report", MODEL, LARGE.path(), "-o", folder / "report.html")])
    table.add("report: size", (folder / "report.html").stat().st_size / MB, unit="MB", at_most=10)


def others(table: Table, folder: Path, repeats: int) -> None:
    """These have no target for time, so one run of each will do."""
    ahead = [hundred_sequences(folder), "--horizon", 3000, "--at", "last"]
    for name, arguments in {
        "influence --source": ["influence", MODEL, "--source", "e1"],
        "influence --by-entity": ["influence", MODEL, "--by-entity", "-o", folder / "entities.tsv"],
        "forecast, 100 sequences": ["forecast", MODEL, *ahead],
        "info": ["info", MODEL],
    }.items():
        add_cost(table, name, [command(*arguments)])


PARTS = {part.__name__: part for part in (lookups, attribute, simulate, report, others)}

if __name__ == "__main__":
    options = chosen_parts(parser(__doc__, data=False), PARTS)
    if not MODEL.exists():
        note(f"training {MODEL}")
        command("train", LARGE.path(), "--dim", 64, "--epochs", 30, "-o", MODEL)
    table = Table("Queries")
    for part in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](table, Path(scratch), options.repeats)
    table.finish()
