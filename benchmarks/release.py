"""This checkout beside the first release: the same fits, as fast an epoch, and a quicker install."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from .datasets import SKIPPED, WINDOWS, event_table, has_set
from .harness import FIRST_RELEASE, ROOT, Table, in_turn, lazymhp, ratio, released_lazymhp, run
from .options import parser
from .shapes import LARGE, REDDIT
from .threads import train

FITS = {
    "em": ("--threads", 2),
    "adam": ("--threads", 1, "--epochs", 10),
    "lbfgs": ("--threads", 2, "--epochs", 10),
}


def fitted(program: str, events: Path, solver: str) -> object:
    with tempfile.TemporaryDirectory() as folder:
        done = run(
            [program, "train", events, "--solver", solver, *FITS[solver], "-o", f"{folder}/model", "--json"]
        )
        return pq.read_table(f"{folder}/model"), done.json()["decays"]


def install_seconds(commit: str, *flags: str) -> float:
    """Of `pip install .` in a fresh clone and a fresh venv."""
    with tempfile.TemporaryDirectory() as folder:
        run(["git", "clone", ROOT, f"{folder}/source"])
        run(["git", "-C", f"{folder}/source", "checkout", commit])
        run([sys.executable, "-m", "venv", f"{folder}/venv"])
        return run([f"{folder}/venv/bin/pip", "install", *flags, f"{folder}/source"]).seconds


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.set_defaults(repeats=5)
    options, table = flags.parse_args(), Table("Beside the first release")
    programs = [lazymhp()[0], released_lazymhp()]
    tables = [event_table(options.data, name, "train") for name in WINDOWS if has_set(options.data, name)]
    for solver in FITS:
        unlike = sum(
            fitted(programs[0], path, solver) != fitted(programs[1], path, solver) for path in tables
        )
        table.add(
            f"{solver}: sets whose parameters differ in any bit", unlike if tables else SKIPPED, at_most=0
        )
    for name, shape, epochs in (("Reddit", REDDIT, 30), ("Large", LARGE, 8)):
        for threads in (1, 2):
            fit = ("--dim", 64, "--epochs", epochs, "--threads", threads)
            times = in_turn(
                {one: partial(train, one, shape.path(), *fit) for one in programs}, options.repeats
            )
            ours, theirs = ([timing.epochs for timing in times[one]] for one in programs)
            table.add(
                f"{name} shape, --threads {threads}: epoch ÷ the release's", ratio(ours, theirs), at_most=1.05
            )
    for label, pip_flags in (("pip install .", ()), ("the same with --no-deps", ("--no-deps",))):
        commits = {commit: partial(install_seconds, commit, *pip_flags) for commit in ("HEAD", FIRST_RELEASE)}
        table.add(f"{label}: time ÷ the release's", ratio(*in_turn(commits, 2).values()), at_most=0.6)
    table.finish()
