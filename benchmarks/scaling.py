"""Whether an epoch's time is linear in the events: the Reddit shape against ten times its events."""

from dataclasses import replace

from .epoch_time import EpochTimer, epochs
from .harness import Table, in_turn, ratio
from .options import parser
from .shapes import REDDIT

GROWN = {
    "more sequences": replace(REDDIT, sequences=10 * REDDIT.sequences, events=10 * REDDIT.events),
    "longer sequences": replace(REDDIT, events=10 * REDDIT.events),
}

if __name__ == "__main__":
    options = parser(__doc__, data=False).parse_args()
    timers = {name: EpochTimer(shape.path()) for name, shape in {"base": REDDIT, **GROWN}.items()}
    found = in_turn(timers, options.repeats)
    table = Table("Scaling")
    for name in GROWN:
        growth = ratio(epochs(found[name]), epochs(found["base"]))
        table.add(f"epoch, ten times the events in {name} ÷ Reddit", growth, at_most=11)
    table.finish()
