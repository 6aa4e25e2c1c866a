"""What `--terms auto` calls triggered on realistic backgrounds, and what `age` and `topics` cost."""

import statistics
import tempfile
import warnings
from functools import partial

import lazymhp as library

from ..fits import trained
from ..harness import GB, Table, in_turn, lazymhp, ratio, run
from ..options import parser, positive
from ..shapes import LARGE, REDDIT
from .cost import BACKGROUNDS, epoch_seconds
from .scenarios import SCENARIOS, office_hours, scenario

ZONES = ("Europe/Berlin", "Asia/Kolkata")


def triggered(events: library.Events, seed: int) -> float:
    return 100 * trained(events, "--terms", "auto", "--seed", seed)[1]["triggered_share"]


def in_scenarios(table: Table, seeds: range) -> None:
    for name in SCENARIOS:
        without, planted = (
            [triggered(scenario(name, seed, is_planted)[0], seed) for seed in seeds]
            for is_planted in (False, True)
        )
        table.add(f"{name}, no influence: most called triggered", max(without), unit="%", at_most=8)
        table.add(f"{name}, planted: least called triggered", min(planted), unit="%", at_least=24)
        table.add(f"{name}, planted: most called triggered", max(planted), unit="%", at_most=36)
    for zone in ZONES:
        shares = [triggered(office_hours(zone, seed), seed) for seed in seeds]
        table.add(f"office hours in {zone}: most called triggered", max(shares), unit="%", at_most=5)


def cost(table: Table, repeats: int) -> None:
    times = in_turn({fit: partial(epoch_seconds, REDDIT.path(), fit, 1, 20) for fit in BACKGROUNDS}, repeats)
    without, both = (list(map(statistics.median, times[fit])) for fit in BACKGROUNDS)
    table.add(
        "Reddit shape, clock and sizes: epoch with age and topics ÷ without",
        ratio(both, without),
        at_most=1.6,
    )
    with tempfile.TemporaryDirectory() as folder:
        auto = run(lazymhp("train", LARGE.path(), "--terms", "auto", "-o", f"{folder}/model", "--json"))
    table.add("Large shape: called triggered", 100 * auto.json()["triggered_share"], unit="%", at_most=15)
    table.add("Large shape: peak memory", auto.peak_bytes / GB, unit="GB", at_most=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", library.LazyMHPWarning)
    flags = parser(__doc__)
    flags.add_argument("--seeds", type=positive, default=3, metavar="N", help="of each scenario (3)")
    options, table = flags.parse_args(), Table("Realistic backgrounds")
    in_scenarios(table, range(options.seeds))
    cost(table, options.repeats)
    table.finish()
