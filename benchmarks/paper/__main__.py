"""Repeats the paper's experiments, or the parts that are named. Tables and plots are kept in results/.

A method or setting that is left out keeps its earlier result there, so one can be run again alone.
"""

import argparse

from ..options import chosen_parts, parser, positive
from . import convergence, recovery, sparsity, spid
from .graphs import SETTINGS
from .methods import METHODS

PARTS = {"recovery": recovery, "convergence": convergence, "spid": spid, "sparsity": sparsity}


def arguments() -> argparse.ArgumentParser:
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS), help="default: all")
    flags.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS), help="of recovery")
    flags.add_argument("--reverse", action="store_true", help="turn round the edges of the recovery graphs")
    for name, default, meaning in (
        ("--seeds", 5, "runs of each of our solvers"),
        ("--peer-seeds", 3, "runs of the dense baseline and of ADM4 in recovery"),
        ("--peer-seconds", 10, "CPU time of each such run"),
        ("--neural-seeds", 1, "runs of the Neural Hawkes KernelModel in recovery"),
        ("--neural-seconds", 45, "CPU time of each such run"),
        ("--curve-seconds", 40, "CPU time of each method in convergence"),
        ("--entities", 300, "the most frequent entities that convergence keeps"),
    ):
        flags.add_argument(name, type=positive, default=default, metavar="N", help=f"{meaning} ({default})")
    return flags


if __name__ == "__main__":
    options = chosen_parts(arguments(), PARTS)
    for part in options.parts:
        PARTS[part].main(options)
