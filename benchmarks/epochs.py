"""How many epochs the default solver needs for the objective that plain EM has after 100."""

import json
import math
import statistics
import tempfile
from pathlib import Path

from .datasets import SKIPPED, WINDOWS, event_table, has_set
from .epoch_time import train
from .harness import Table
from .options import parser

PLAIN_EPOCHS = 100


def objectives(events: Path, *flags: str) -> list[float]:
    """One for each sweep, those that were discarded included."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        train(events, PLAIN_EPOCHS, "--dim", 64, "--log", log, *flags)
        values = [json.loads(line)["objective_per_event"] for line in log.read_text().splitlines()]
    if len(values) != PLAIN_EPOCHS:
        raise RuntimeError(f"the log has {len(values)} lines for {PLAIN_EPOCHS} epochs")
    return values


def epochs_to_reach(events: Path) -> float:
    """Infinite if 100 epochs do not reach it."""
    goal = objectives(events, "--no-momentum")[-1]
    return next((epoch for epoch, value in enumerate(objectives(events), 1) if value >= goal), math.inf)


if __name__ == "__main__":
    options = parser(__doc__, repeats=False).parse_args()
    table, counts = Table("Epochs"), []
    for name in WINDOWS:
        if has_set(options.data, name):
            counts.append(epochs_to_reach(event_table(options.data, name, "train")))
            table.add(f"{name}: epochs to match 100 of plain EM", counts[-1], at_most=50)
    is_whole = len(counts) == len(WINDOWS)
    table.add("median of the six sets", statistics.median(counts) if is_whole else SKIPPED, at_most=15)
    table.finish()
