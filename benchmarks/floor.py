"""Builds and runs floor.c. `python -m benchmarks.floor reddit large` prints the time of its epoch."""

import argparse
import os
import shlex
import statistics
import tempfile
from functools import cache
from pathlib import Path

from .harness import run
from .shapes import SHAPES, Shape


def floor_seconds(shape: Shape, dim: int = 64) -> float:
    """The median epoch of one run, which lasts a second or a few."""
    epochs = min(max(2 * 10**7 // shape.events, 3), 50)
    program = Path(_build(dim).name, "floor")
    lines = run([program, shape.entity_path(), shape.entities, shape.events, epochs]).stdout.split()
    return statistics.median(map(float, lines))


@cache
def _build(dim: int) -> tempfile.TemporaryDirectory[str]:
    """Built anew in each process, since -march=native suits only the machine at hand."""
    folder = tempfile.TemporaryDirectory()
    compiler, source = shlex.split(os.environ.get("CC", "cc")), Path(__file__).with_suffix(".c")
    run([*compiler, "-O3", "-march=native", f"-DDIM={dim}", source, "-o", Path(folder.name, "floor")])
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=SHAPES)
    parser.add_argument("--dim", type=int, default=64)
    options = parser.parse_args()
    for name in options.names:
        print(f"{name}: {1000 * floor_seconds(SHAPES[name], options.dim):.1f} ms")
