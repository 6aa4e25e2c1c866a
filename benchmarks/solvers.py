"""The three solvers and `tune`, side by side.

python -m benchmarks.solvers                  # the cost of an epoch, on the Reddit shape
python -m benchmarks.solvers --data FOLDER    # and the held-out scores on the public sets
"""

import json
import statistics
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

from .datasets import WINDOWS, event_table, has_set
from .harness import Table, in_turn, lazymhp, markdown, median, note, publish, ratio, run
from .options import parser
from .shapes import REDDIT

SOLVERS = ("em", "adam", "lbfgs")


def epoch_seconds(events: Path, folder: Path, solver: str, threads: int) -> float:
    """The median of the later epochs, when L-BFGS's history is full."""
    log, flags = folder / "log.jsonl", ["--solver", solver, "--threads", threads, "--epochs", 10, "--tol", 0]
    run(lazymhp("train", events, "--dim", 64, *flags, "--log", log, "-o", folder / "model"), threads=threads)
    ends = [json.loads(line)["seconds"] for line in log.read_text().splitlines()]
    return statistics.median(end - start for start, end in pairwise(ends[4:]))


def compare_epochs(events: Path, folder: Path, repeats: int) -> None:
    cases = [("em", 1), ("adam", 1), ("adam", 2), ("em", 2)]
    times = in_turn({case: partial(epoch_seconds, events, folder, *case) for case in cases}, repeats)
    table = Table(f"Solvers: an epoch on {events.stem}")
    table.add("EM, one thread", median(times["em", 1], scale=1e3), unit="ms")
    table.add("Adam ÷ EM, one thread", ratio(times["adam", 1], times["em", 1]), at_most=6)
    table.add("Adam ÷ EM, two threads", ratio(times["adam", 2], times["em", 2]), at_most=6)
    table.add("Adam, one thread ÷ two", ratio(times["adam", 1], times["adam", 2]), at_least=1.5)
    lbfgs = epoch_seconds(events, folder, "lbfgs", 1)
    table.add("L-BFGS ÷ EM, one thread", lbfgs / statistics.median(times["em", 1]))
    table.finish()


def compare_scores(data: Path, folder: Path) -> None:
    commands = {solver: ["train", "--solver", solver] for solver in SOLVERS} | {"tune": ["tune"]}
    rows, model = [], folder / "model"
    for name in (name for name in WINDOWS if has_set(data, name)):
        train, test = (event_table(data, name, side) for side in ("train", "test"))
        rows.append([name])
        for command in commands.values():
            seconds = run(lazymhp(*command, train, "-o", model)).seconds
            found = run(lazymhp("evaluate", model, test, "--json")).json()
            rows[-1].append(f"{found['log_likelihood_per_event']:.3f} in {seconds:.1f} s")
        note(", ".join(rows[-1]))
    publish("Solvers: held-out log-likelihood per event", markdown(["set", *commands], rows))


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--events", type=Path, help="time the epochs on this table, not the Reddit shape")
    options = flags.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        compare_epochs((options.events or REDDIT.path()).resolve(), Path(folder), options.repeats)
        if options.data:
            compare_scores(options.data, Path(folder))


if __name__ == "__main__":
    main()
