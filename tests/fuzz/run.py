"""Fuzz one parser with Atheris (`pip install atheris`), keeping the corpus and any finds in .cache/fuzz/.

    python tests/fuzz/run.py table -max_total_time=600

Build with LAZYMHP_BOUNDS_CHECKS=1 first, so that a kernel that strays out of an array is caught too.
"""

import os
import sys
from pathlib import Path

import atheris

TESTS = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(TESTS))

with atheris.instrument_imports(include=["lazymhp", "slow_cells"]):
    from fuzz_seeds import SEEDS, WORDS
    from fuzz_targets import TARGETS


def crash(unraisable):
    sys.__unraisablehook__(unraisable)
    os.abort()


name, *flags = sys.argv[1:]
corpus = TESTS.parent / ".cache" / "fuzz" / name
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[name]):
    (corpus / f"seed-{number}").write_bytes(seed)
sys.unraisablehook = crash  # where a kernel's failed bounds check ends up
words = corpus.with_suffix(".words")
words.write_text("".join('"\\x' + word.hex(" ").replace(" ", "\\x") + '"\n' for word in WORDS))
longest = max(400, 2 * max(map(len, SEEDS[name])))
defaults = [
    f"-max_len={longest}",
    f"-dict={words}",
    "-timeout=60",
    f"-artifact_prefix={corpus}-",
    "-print_final_stats=1",
]
atheris.Setup([sys.argv[0], str(corpus), *defaults, *flags], TARGETS[name])
atheris.Fuzz()
