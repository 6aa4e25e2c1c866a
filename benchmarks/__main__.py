"""Runs parts of the benchmark, or all of them. Each prints a table, and keeps it in results/.

A part can also be run alone, with flags of its own: `python -m benchmarks.speed --help`.
"""

import subprocess
import sys

from .harness import ROOT
from .options import chosen_parts, parser

# Which of the shared flags each part takes.
PARTS = {
    "speed": ["data", "repeats"],
    "scaling": ["repeats"],
    "epochs": ["data"],
    "peers": ["repeats"],
    "entities": ["repeats"],
    "preprocess": ["repeats"],
    "queries": ["repeats"],
    "cluster": ["repeats"],
    "solvers": ["data", "repeats"],
    "checkpoints": [],
    "threads": ["data", "repeats"],
    "cores": ["repeats"],
    "gate": ["data"],
    "first_nights": ["data"],
    "release": ["data", "repeats"],
    "evidence": ["repeats"],
    "terms.quality": ["data"],
    "terms.backgrounds": ["repeats"],
    "terms.unexposed": ["data"],
    "terms.stability": ["data"],
    "terms.cost": ["data", "repeats"],
}

if __name__ == "__main__":
    flags = parser(__doc__)
    flags.set_defaults(repeats=None)
    options = vars(chosen_parts(flags, PARTS))
    failed = []
    for part in options["parts"]:
        print(f"Running {part}", file=sys.stderr)
        given = [f"--{flag}={options[flag]}" for flag in PARTS[part] if options[flag] is not None]
        if subprocess.run([sys.executable, "-m", f"benchmarks.{part}", *given], cwd=ROOT).returncode:
            failed.append(part)
    if failed:
        sys.exit(f"These parts did not finish: {', '.join(failed)}")
