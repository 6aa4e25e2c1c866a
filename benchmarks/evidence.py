"""What the link gain and the evidence for links cost on the Large shape, beside the first release's
`evaluate`.
"""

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
        commands = {
            "release": [released_lazymhp("0.1.0"), "evaluate", model, events],
            "evaluate, with the link gain": lazymhp("evaluate", model, events),
            "evidence for 10,000 links": lazymhp("influence", model, "--events", events, "--top", 10_000),
        }
        runs = in_turn({name: partial(run, command) for name, command in commands.items()}, options.repeats)
    before = [one.seconds for one in runs.pop("release")]
    for (name, own), most in zip(runs.items(), (2, 10), strict=True):
        table.add(f"{name} ÷ evaluate without it", ratio([one.seconds for one in own], before), at_most=most)
        table.add(f"{name}: peak memory", max(one.peak_bytes for one in own) / GB, unit="GB", at_most=3)
    table.finish()
