"""What the gains and the evidence for links cost on the Large shape, beside the releases."""

import tempfile
from functools import partial

from .harness import GB, Table, in_turn, lazymhp, ratio, released_lazymhp, run
from .options import parser
from .shapes import LARGE

if __name__ == "__main__":
    options, table, events = (
        parser(__doc__, data=False).parse_args(),
        Table("The cost of evidence"),
        LARGE.path(),
    )
    with tempfile.TemporaryDirectory() as folder:
        run(lazymhp("train", events, "--epochs", 10, "-o", model := f"{folder}/model"))
        testing = "--events", events, "--fdr", 0.05
        commands = {
            "evaluate of 0.1.0": [released_lazymhp("0.1.0"), "evaluate", model, events],
            "evaluate, with both gains": lazymhp("evaluate", model, events),
            "evidence for 10,000 links": lazymhp("influence", model, "--events", events, "--top", 10_000),
            "--fdr of 0.2.0": [released_lazymhp("0.2.0"), "influence", model, *testing],
            "--fdr": lazymhp("influence", model, *testing),
        }
        runs = in_turn({name: partial(run, command) for name, command in commands.items()}, options.repeats)
    bounds = [("evaluate of 0.1.0", 2), ("evaluate of 0.1.0", 10), ("--fdr of 0.2.0", 1.5)]
    before = {name: [one.seconds for one in runs.pop(name)] for name in dict(bounds)}
    for (name, own), (other, most) in zip(runs.items(), bounds, strict=True):
        table.add(f"{name} ÷ {other}", ratio([one.seconds for one in own], before[other]), at_most=most)
        table.add(f"{name}: peak memory", max(one.peak_bytes for one in own) / GB, unit="GB", at_most=3)
    table.finish()
