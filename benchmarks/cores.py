"""The serial share of a whole `lazymhp train`, and the speed-up that it allows on many cores.

On two threads, twice the wall time less the CPU time is the time for which only one core worked. That is the
least that is serial: two stages that overlap keep two cores busy, and would not use a third. A warier count
takes all the time outside the epochs as serial.
"""

from functools import partial

from .harness import Table, in_turn, lazymhp, median
from .options import parser
from .release import Fit, fit, simulated
from .shapes import LARGE

CORES = (16, 64)


def serial_shares(done: Fit) -> dict[str, float]:
    alone = 2 * done.seconds - done.cpu_seconds
    return {
        "one core at work": alone / done.cpu_seconds,
        "all but the epochs": max(alone, done.seconds - done.in_epochs) / done.cpu_seconds,
    }


if __name__ == "__main__":
    options, table = parser(__doc__, data=False).parse_args(), Table("Many cores")
    sets = {"simulated": simulated(), "Large shape": LARGE.path()}
    fitters = {name: partial(fit, lazymhp()[0], events, "--threads", 2) for name, events in sets.items()}
    for name, fits in in_turn(fitters, options.repeats).items():
        for kind in serial_shares(fits[0]):
            share = median([serial_shares(done)[kind] for done in fits])
            table.add(f"{name}: serial share, counting {kind}", share)
            for cores in CORES:
                table.add(
                    f"{name}: so on {cores} cores, at most", 1 / (share.value + (1 - share.value) / cores)
                )
    table.finish()
