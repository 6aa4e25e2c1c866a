"""An epoch against one pass of tick, of intensify and of the paper's dense baseline, on one thread."""

from .harness import Table, median, ratio
from .race import OURS, race, race_parser
from .shapes import MEMETRACKER, Shape

_DENSE = {"dense baseline": None, "dense baseline, columns shared": None}
# The shape, the factors, and how many times as fast as each peer we mean to be.
RACES = {
    "250-entities": (
        Shape(250, 1_000, 5_000),
        20,
        {"tick": 3000, "tick's ADM4": None, "tick, sequences joined": None, "intensify": None},
    ),
    "1000-entities": (Shape(1_000, 10_000, 50_000), 20, {"intensify": 20}),
    **{name: (shape, 50, _DENSE) for name, shape in MEMETRACKER.items()},
}

if __name__ == "__main__":
    flags = race_parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=RACES, default=[], help="the shapes to run")
    options = flags.parse_args()
    table = Table(" ".join(["Peers", *options.only]))
    for label in options.only or RACES:
        shape, dim, targets = RACES[label]
        results = race(shape, dim, list(targets), options)
        ours = results.pop(OURS).seconds
        table.add(f"{label}: our epoch, --dim {dim}", median(ours, scale=1000), unit="ms")
        for name, result in results.items():
            measure = f"{label}: {name} ÷ ours" + (", extrapolated" if result.extrapolated else "")
            table.add(measure, result.ran_out or ratio(result.seconds, ours), at_least=targets[name])
    table.finish()
