"""Kills runs with SIGKILL at random moments, and checks what each leaves.

    python tests/pipeline/kill_runs.py train|run KILLS SEED

Each run is a fork of this process, so that the kills fall in the work and not in Python's start.
"""

import hashlib
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from importlib import import_module
from pathlib import Path

from lazymhp_cli.main import run

from lazymhp.training import checkpoint

LINES = {
    "train": "train events.tsv.parquet --init model -o model --checkpoint state --epochs 4 --threads 1 -q",
    "run": "run job.toml -q",
}
_HAS_ENDED = os.WEXITED | os.WNOHANG | os.WNOWAIT
CONFIG = """inputs = "events.tsv"
model = "model"
log = "log"
train = { dim = 32, epochs = 4, threads = 1 }
gate.tolerance = 100
export.output = "embeddings.npy"
"""


def start(line):
    if child := os.fork():
        return child
    status = 70
    try:
        status = run(line.split())
    finally:
        os._exit(status)


def finish(line):
    assert os.waitpid(start(line), 0)[1] == 0, line


def files():
    return sorted(str(path) for path in Path().rglob("*"))


def published():
    return [path.read_bytes() for path in (Path("model"), Path("embeddings.npy")) if path.exists()]


def kill_while_writing(child):
    """At the first sight of a draft of the model with content in it."""
    while not os.waitid(os.P_PID, child, _HAS_ENDED):
        for draft in Path().glob(".model.*.tmp"):
            try:
                if draft.stat().st_size > 1:
                    return
            except FileNotFoundError:
                pass


def kill_while_renaming(child):
    """As soon as the new model has its name, when the exports and the log have yet to follow."""
    old = os.stat("model").st_ino
    while os.stat("model").st_ino == old and not os.waitid(os.P_PID, child, _HAS_ENDED):
        pass


def check_log(models):
    """Each model was published once, and no line names another than the one that was there."""
    lines = [json.loads(line) for line in Path("log").read_text().splitlines()]
    old, new = (hashlib.sha256(model).hexdigest() for model in models)
    told = [(line["outcome"], line["model_sha256"]) for line in lines]
    assert told[:2] == [("published", old), ("published", new)], told
    assert told[2:] in ([], [("unchanged", new)]), told
    return "completed" in lines[1]


def main(folder, name, kills, seed):
    for module in (
        "lazymhp.training.fit",
        "lazymhp.training.warm",
        "lazymhp.pipeline.run",
        "pyarrow.compute",
    ):
        import_module(module)
    checkpoint._LEAST_INTERVAL = checkpoint._WORK_FOR_EACH_SAVE = 0  # a save after every epoch
    before, live, line, rng = Path(folder, "before"), Path(folder, "live"), LINES[name], random.Random(seed)

    def reset():
        os.chdir(folder)
        shutil.rmtree(live, ignore_errors=True)
        os.chdir(shutil.copytree(before, live))

    def write_events(count):
        rows = (f"s{row % 300}\te{row % 997}\t{row**2 % 1009 / 7}\n" for row in range(count))
        Path("events.tsv").write_text("sequence\tentity\ttime\n" + "".join(rows))

    before.mkdir()
    os.chdir(before)
    Path("job.toml").write_text(CONFIG)
    write_events(4000)
    finish(line if name == "run" else "train events.tsv --dim 32 --epochs 2 --threads 1 -o model -q")
    write_events(5000)
    finish("preprocess events.tsv -o events.tsv.parquet -q")
    old = published()
    reset()
    began = time.perf_counter()
    finish(line)
    seconds, new, clean = time.perf_counter() - began, published(), files()
    assert old[0] != new[0]

    tally = Counter()
    while tally["killed"] < kills:
        reset()
        child = start(line)
        if (draw := rng.random()) < 0.5:
            (kill_while_writing if draw < 0.25 else kill_while_renaming)(child)
        else:
            time.sleep(rng.uniform(0, seconds))
        os.kill(child, signal.SIGKILL)
        if os.waitpid(child, 0)[1] != signal.SIGKILL:
            seconds *= 0.9
            continue
        left = published()
        assert all(found in pair for found, *pair in zip(left, old, new, strict=True))
        is_new = left[0] == new[0]
        tally.update(["killed", "left the new model" if is_new else "left the old model"])
        tally["were writing a file"] += any(path.endswith(".tmp") for path in files())
        finish(line)
        assert files() == clean, files()
        assert published() == new or (name == "train" and is_new)  # which is then trained once more
        if name == "run":
            tally["were completed by the next"] += check_log([old[0], new[0]])
    print(dict(tally))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(temporary, sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
