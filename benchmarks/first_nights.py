"""The gate of `run` on a new deployment: `alarms` arrives as one file a day, from its first day.

Few sequences are held out, so their scores are noisy. Ordinary nights must pass the gate all the same, and a
model that is planted on some of them, with a decay far too fast to learn any influence, must not.
"""

import gzip
import json
import shutil
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

import lazymhp

from . import harness
from .datasets import SKIPPED
from .gate import NIGHTS, run_once
from .options import parser

_SECONDS_A_DAY = 86400
_PLANTED_NIGHTS = (2, 5, 10, 20, 30)
_CONFIG = """inputs = "days/*.csv"
model = "model"
preprocess = {{ sequence-col = "device_id", entity-col = "alarm_id", time-col = "start_timestamp" }}
split = {{ by = "{by}", seed = {seed} }}
train = {{ {settings}, refit = {refit} }}
"""


def daily_files(alarms: Path) -> list[str]:
    """The text of each day's file."""
    with gzip.open(alarms, "rt") as file:
        header, *rows = file
    column, days = header.split(",").index("start_timestamp"), defaultdict(list)
    for row in rows:
        days[int(row.split(",")[column]) // _SECONDS_A_DAY].append(row)
    return [header + "".join(days[day]) for day in sorted(days)]


def replay(table: harness.Table, days: list[str], by: str, seed: int, refit: bool) -> None:
    def is_rejected(site: Path, settings: str) -> bool:
        config = _CONFIG.format(by=by, seed=seed, settings=settings, refit=json.dumps(refit))
        (site / "job.toml").write_text(config)
        return run_once(site)["outcome"] == "rejected"

    with tempfile.TemporaryDirectory() as folder:
        site, label = Path(folder, "site"), f"split by {by}, seed {seed}{', refit' * refit}"
        (site / "days").mkdir(parents=True)
        rejected = planted = 0
        for night, text in enumerate(days[: NIGHTS + 1]):
            (site / "days" / f"{night:03}.csv").write_text(text)
            if night in _PLANTED_NIGHTS:
                planted += not is_rejected(shutil.copytree(site, Path(folder, str(night))), "decay = 1e6")
            rejected += is_rejected(site, 'terms = "auto"')
        table.add(f"{label}: of {NIGHTS} nights, rejected", rejected, at_most=3)
        table.add(f"{label}: of {len(_PLANTED_NIGHTS)} planted models, published", planted, at_most=0)
        events = int(lazymhp.Model.load(site / "model").event_counts.sum())
        table.add(f"{label}: events that the last published model has seen", f"{events:,}")


if __name__ == "__main__":
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--seeds", nargs="+", type=int, default=[0], help="of the split by sequence")
    options, table = flags.parse_args(), harness.Table("The first nights")
    if options.data and (alarms := options.data.parent / "networks" / "alarms.csv.gz").exists():
        splits = [("time", 0), *(("sequence", seed) for seed in options.seeds)]
        for (by, seed), refit in product(splits, (False, True)):
            replay(table, daily_files(alarms), by, seed, refit)
    else:
        table.add("alarms", SKIPPED)
    table.finish()
